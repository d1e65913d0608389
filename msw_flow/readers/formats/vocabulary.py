"""Families of terms in the PSI-MS controlled vocabulary (version 4.1.258), which is never fetched."""


def _accessions(numbers: str) -> frozenset[str]:
    return frozenset(f"MS:{number}" for number in numbers.split())


# Below "native spectrum identifier format".
ID_FORMATS = _accessions(
    "1000768 1000769 1000770 1000771 1000772 1000773 1000774 1000775 1000776 1000777 1000823 1000824 "
    "1000929 1001186 1001480 1001508 1001526 1001528 1001531 1001532 1001559 1001562 1002303 1002532 "
    "1002818 1002898 1003283"
)
# "Dissociation method" and below, and the two combinations of ETD with collisions.
DISSOCIATIONS = _accessions(
    "1000044 1000133 1000134 1000135 1000136 1000242 1000250 1000262 1000282 1000422 1000433 1000435 "
    "1000598 1000599 1001880 1002000 1002472 1002481 1002678 1002679 1003246 1003247 1003294 "
    "1002631 1003182"
)
# Kinds of spectrum that take two stages of mass analysis, besides "MSn spectrum" itself.
TANDEM_TYPES = _accessions("1000322 1000325 1000326 1000328 1000341 1000343 1000581 1000583 1000790")
SURVEY_TYPES = _accessions("1000579 1000582 1000789")  # MS1, SIM and enhanced multiply charged.
OPTICAL_TYPES = _accessions("1000620 1000804 1000805 1000806")
MOBILITY_ARRAYS = _accessions(
    "1002893 1002477 1002816 1003006 1003007 1003008 1003153 1003154 1003155 1003156"
)
# Ways of storing an array that are not read. Taken for plain numbers, some would pass unnoticed.
UNREAD_STORAGE = {
    **dict.fromkeys(_accessions("1003089 1003090"), "prediction before zlib"),
    **dict.fromkeys(_accessions("1003780 1003781 1003782 1003783 1003784 1003785"), "zstd compression"),
    "MS:1003826": "coordinate grid encoding",
    "MS:1002841": "the HDF5 datasets of mzMLb",
}

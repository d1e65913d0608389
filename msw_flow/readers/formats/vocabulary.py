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

"""Stages that go from peaks to masses: isotopes, charge and names."""

STAGES: dict[str, tuple[str, ...]] = {
    "annotation": ("annotate_peaks",),
    "isotopes": ("deisotope",),
    "mass_list": ("mass_list",),
}

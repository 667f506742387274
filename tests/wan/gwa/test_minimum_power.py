import pytest

from wan.gwa.minimum_power import PlantKind, minimum_power_w

WALLBOX, HEAT_PUMP, COOLING, STORAGE = PlantKind


def test_the_table_of_simultaneity_factors():
    assert [minimum_power_w([(WALLBOX, 11_000)] * count) for count in range(1, 11)] == [
        *(4200, 7560, 10_500, 13_020, 15_120, 16_800, 18_060, 18_900, 19_320, 21_210)
    ]


@pytest.mark.parametrize(
    ("plants", "watts"),
    [
        ([(WALLBOX, 22_000)], 4200),
        ([(WALLBOX, 4200), (STORAGE, 3000)], None),
        ([(HEAT_PUMP, 11_000)], 4200),
        ([(HEAT_PUMP, 11_001)], 4401),
        ([(COOLING, 20_000)], 8000),
        ([(HEAT_PUMP, 3000), (HEAT_PUMP, 3000)], 4200),
        ([(HEAT_PUMP, 6000), (HEAT_PUMP, 6000), (WALLBOX, 3700)], 4800),
        ([(HEAT_PUMP, 6000), (COOLING, 6000)], 7560),
        ([(HEAT_PUMP, 12_000), (COOLING, 20_000), (STORAGE, 5000)], 14_300),
    ],
)
def test_which_plants_count_and_how(plants, watts):
    assert minimum_power_w(plants) == watts

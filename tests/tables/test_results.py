import pytest

from sellby import SellbyError
from sellby.tables.results import read_results


def test_the_settings_are_found_under_a_respelt_header(save):
    results = read_results(save("Status,Regime,Profit Rate,Sellby Settings\nsolved,none,5,{}\n"))
    assert results.to_dict("records") == [
        {"status": "solved", "regime": "none", "profit_rate": 5.0, "sellby_settings": "{}"}
    ]


def test_space_around_a_status_or_regime_is_ignored(save):
    results = read_results(save("status,regime,profit_rate\n solved ,timed ,5\ninvalid, ,\n"))
    assert results.status.tolist() == ["solved", "invalid"]
    assert results.regime.fillna("").tolist() == ["timed", ""]


def test_an_unknown_status_is_refused_with_its_row(save):
    with pytest.raises(SellbyError, match=r"row 2: status is one of solved, .*, not 'done'"):
        read_results(save("status,regime,profit_rate\ndone,none,5\n"))


def test_a_renamed_input_is_read_as_figures(save):
    path = save("Today,status,regime,profit_rate\n2.5,solved,none,5\n")
    assert read_results(path, {"current_price": "Today"}).current_price.tolist() == [2.5]

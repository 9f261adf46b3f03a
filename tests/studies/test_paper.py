def test_printed_stands_beside_computed_and_each_difference_is_explained(sellby_command):
    code, out, err = sellby_command("paper")
    assert (code, err) == (0, "")
    text = " ".join(out.split())
    for expected in [
        "854.79 0.85 4.1 58105.4 rounding local optimum 855.166 0.85028 4.1111 58105.742",
        "earns 26.5% more",
        "misprint: the printed policy earns 746.37",
        "600.000 1.1181 2.8726 43271.400",
        "35222.687 73086.34 stopped early on a flat ridge",
        "53030.940 73517.48 no optimum here",
        "In all 16 rows the global optimum is in regime none",
    ]:
        assert expected in text
    assert text.partition("Table 3")[2].count("rounding") == 12

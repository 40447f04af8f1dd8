"""Print the numbers that test_imputation.py stores. It needs diff-diff 3.13, and tests/ on the path."""

from staggered import staggered

if __name__ == "__main__":
    from diff_diff import ImputationDiD

    for keep, cluster in ((1.0, "farm"), (1.0, "village"), (0.85, "farm")):
        rows = staggered(keep=keep)
        rows = rows[rows.groupby("farm").d.transform("min") == 0]
        starts = rows.year.where(rows.d == 1).groupby(rows.farm).transform("min").fillna(0).astype(int)
        fit = ImputationDiD(cluster=cluster).fit(rows.assign(start=starts), "y", "farm", "year", "start", ["x"])
        print(keep, cluster, fit.overall_att, fit.overall_se)

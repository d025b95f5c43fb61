"""Pieces of index files, and a short way to state what one holds."""

import numpy as np

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
SEASONS = ["DJF", "JFM", "FMA", "MAM", "AMJ", "MJJ", "JJA", "JAS", "ASO", "SON", "OND", "NDJ"]
#: Twelve values, 1.5 for January to 12.5 for December.
YEAR = " ".join(f"{month + 0.5:5.1f}" for month in range(1, 13))
HEADER = "Year " + " ".join(f"{month:>5}" for month in MONTHS)


def finite(index):
    """The values by date, to the minute where it is not midnight."""
    dates = np.datetime_as_string(index.time.values, "m")
    return {
        str(date).removesuffix("T00:00"): float(value)
        for date, value in zip(dates, index.values, strict=True)
        if not np.isnan(value)
    }


def months_of(*years, months=range(1, 13)):
    """What rows of `YEAR` hold."""
    return {f"{year:04}-{month:02}-01": month + 0.5 for year in years for month in months}

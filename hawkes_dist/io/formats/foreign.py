"""Formats that are known and not read. Each is refused by its name, with a way to convert it."""

from __future__ import annotations

import re

from hawkes_dist.errors import InputError

_BY_PANDAS = "Convert it in Python: pandas.{}(FILE).to_parquet('events.parquet')."
_BY_OBSPY = "In Python, obspy.read_events(FILE).write('events.csv', 'CSV') converts it."
_UNPACK = "Unpack it, and name the table inside."
# Each format's first bytes, its name, and the mend.
_FORMATS = [
    (rb"MATLAB \d", "a MATLAB file", "In MATLAB, save the events with writetable; or in Python, "
     "load them with scipy.io.loadmat (h5py for version 7.3) and use Events.from_arrays."),
    (rb"(.{512})?\x89HDF\r\n", "an HDF5 file (as NWB and NetCDF-4 files are)", "Load its arrays "
     "with h5py and use Events.from_arrays, or save them with numpy.savez."),
    (rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]|A\n[23]\n\d+\n", "an R data file", "In R, save the table "
     "with write.csv(events, 'events.csv') or arrow::write_parquet."),
    (rb"\x80[\x02-\x05]", "a Python pickle", "If you trust it, load it yourself and pass the table "
     "to read_events, or its arrays to Events.from_arrays."),
    (rb"SQLite format 3\0", "an SQLite database", "Export a table: "
     "sqlite3 -csv -header FILE 'SELECT * FROM events' > events.csv."),
    (rb".{8}DUCK", "a DuckDB database", "Export a table: COPY events TO 'events.parquet'."),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", "Convert it in Python: "
     "xarray.open_dataset(FILE).to_dataframe().to_parquet('events.parquet')."),
    (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0", "a Stata file", _BY_PANDAS.format("read_stata")),
    (rb"\$FL[23]@\(#\)", "an SPSS file", _BY_PANDAS.format("read_spss")),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", _BY_PANDAS.format("read_sas")),
    (rb"ORC[\0-\x08\n\x11]", "an ORC file", _BY_PANDAS.format("read_orc")),
    (rb"FEA1\0", "a Feather file of version 1", _BY_PANDAS.format("read_feather")),
    (rb"\xff\xff\xff\xff.{3}\0", "an Arrow stream", "Pass pyarrow.ipc.open_stream(FILE).read_all() "
     "to read_events."),
    (rb"Obj\x01", "an Avro file", "Convert it in Python: "
     "polars.read_avro(FILE).write_parquet('events.parquet')."),
    (rb"\0\0\x27\x0a", "a shapefile", "Convert it: ogr2ogr -f CSV events.csv FILE."),
    (rb"([^\n]*\n){2}CENTROID:", "a bulletin in NDK format", _BY_OBSPY),
    (rb"%PDF-\d", "a PDF", "Ask for the table as CSV, or copy it into a spreadsheet."),
    (rb"7z\xbc\xaf\x27\x1c", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb".{257}ustar[\0 ]", "a tar archive", _UNPACK),
    (rb"PAR1\x15|ARROW1\0", "compressed Parquet or Feather", "Unpack it first."),
]  # fmt: skip
_HTML = re.compile(r"\s*(<!doctype html|<html|<table)", re.IGNORECASE)
# A header such as <DATE>,<TIME> closes no tag.
_XML = re.compile(r"\s*(<\?xml|<!--|<!DOCTYPE|<[\w:.-]+(\s[^<>]*)?>\s*<.*(</|/>))", re.DOTALL)
_KINDS_OF_XML = [
    (r"<log[\s>]", "XML, and seems to be an XES log", "Convert it in Python: "
     "pm4py.read_xes(FILE).to_parquet('events.parquet')."),
    (r"(?i)<(\w+:)?(quakeml|seiscomp)", "QuakeML or other XML of earthquakes",
     f"Ask the service for format=csv. {_BY_OBSPY}"),
    ("", "XML", "If each event is one element, say <event>, with its values in attributes or "
     "children, convert it in Python: "
     "pandas.read_xml(FILE, xpath='//*[local-name()=\"event\"]').to_parquet('events.parquet')."),
]  # fmt: skip


def refuse_foreign_bytes(name: object, start: bytes) -> None:
    for pattern, what, mend in _FORMATS:
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{name} is {what}, which is not read. {mend}")


def refuse_markup(name: object, start: str) -> None:
    if _HTML.match(start):
        raise InputError(
            f"{name} is an HTML page, which is not read. If a download saved the page in place of "
            "the data, download it again. Else take its table with pandas.read_html(FILE)."
        )
    if _XML.match(start):
        what, mend = next((w, m) for pattern, w, m in _KINDS_OF_XML if re.search(pattern, start))
        raise InputError(f"{name} is {what}, which is not read. {mend}")

"""The flags of every command that reads a file."""

from sketchops.cli.options import Flag
from sketchops.settings.input import FORMATS

INPUT_FLAGS = (
    Flag("--format", "input.format", f"{', '.join(FORMATS)}; detected unless set.", "NAME"),
    Flag("--limit", "input.limit", "Read only the first N events.", "N"),
    Flag("--source", "input.source", "Column of one end: a name, or a number from 1.", "COLUMN"),
    Flag("--target", "input.target", "Column of the other end. Repeat it for an edge to each.", "COLUMN", True),
    Flag("--prefix", "input.prefix", "Put text before the ids of a column. It may be repeated.", "COLUMN=TEXT", True),
    Flag("--op", "input.op", "Column that says insert or delete; none if every row is an insert.", "COLUMN"),
    Flag("--ops", "input.ops", "The two values of the op column, such as up,down.", "INSERT,DELETE"),
    Flag("--weight", "input.weight", "Column of the weights; without it every edge weighs 1.", "COLUMN"),
    Flag("--time", "input.time", "Column of the times.", "COLUMN"),
    Flag("--edge-id", "input.edge_id", "Column that tells parallel links apart, under --repeats replace.", "COLUMN"),
    Flag("--window", "input.window", "Keep each event this long, such as 90s, 12h or 7d.", "DURATION"),
    Flag("--speed", "input.speed", "Play the events at X times real time.", "X"),
    Flag("--previous", "input.previous", "An older full edge list; only the difference is read.", "FILE"),
    Flag("--skip-bad", "input.skip_bad", "Count bad rows and go on."),
    Flag("--missing", "input.missing", "Skip rows with one of these words for an end, such as NA,NULL.", "WORDS"),
    Flag("--part", "input.part", "The sheet of a workbook, or the file in an archive.", "NAME"),
    Flag("--delimiter", "input.delimiter", "comma, tab, semicolon, pipe, space or another mark.", "MARK"),
    Flag("--header", "input.header", "Whether the first row names the columns.", "yes|no"),
    Flag("--skip-rows", "input.skip_rows", "Lines to pass over at the top.", "N"),
    Flag("--comments", "input.comments", "Marks that start a comment line, or none.", "MARKS"),
    Flag("--encoding", "input.encoding", "The text encoding, such as cp1251 or cp932.", "NAME"),
    Flag("--decimal", "input.decimal", "The decimal mark of the weights.", "point|comma"),
    Flag("--time-format", "input.time_format", "s, ms, us, ns, excel, dmy, mdy or a strptime pattern.", "FORMAT"),
    Flag("--labels", "input.labels", "Name the vertices by their labels, in formats that have them."),
    Flag("--normalize", "input.normalize", "Compose accents (NFC) and make no-break spaces plain."),
)

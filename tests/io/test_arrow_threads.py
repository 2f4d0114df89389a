import subprocess
import sys

PROGRAM = """
import threading, time
import hawkes_dist as hd
from hawkes_dist.io.formats import arrow_threads, delimited, json_lines

def hold(stream, name):  # as one of Arrow's threads may, after the call has returned
    time.sleep(0.5)
    print(name, flush=True)

for reader in (delimited, json_lines):
    def held(file, name=reader.__name__):
        stream = arrow_threads.lent_stream(file)
        threading.Thread(target=hold, args=(stream, name), daemon=True).start()
        return stream
    reader.lent_stream = held
hd.read_events("e.csv"), hd.read_events("e.jsonl")
"""


def test_the_exit_waits_until_arrow_has_let_go_of_a_file(tmp_path):
    (tmp_path / "e.csv").write_text("time\n1\n2\n")
    (tmp_path / "e.jsonl").write_text('{"time": 1}\n{"time": 2}\n')
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, text=True)
    assert "delimited" in printed and "json_lines" in printed

import socket
import subprocess
import sys

WORKER = """
import socket, sys, time
import turnscan.commands as commands
def work():
    with socket.create_connection(("127.0.0.1", int(sys.argv[1]))):
        time.sleep(100)
commands.main = work
commands.program()
"""
BATCH = "import sys; from turnscan.batches.jobs import on_this_machine as run; list(run({'a': sys.argv[1:]}, 1))"


def test_a_killed_batchs_worker_ends():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        with subprocess.Popen([sys.executable, "-c", BATCH, "-c", WORKER, str(server.getsockname()[1])]) as batch:
            try:
                worker, _ = server.accept()
            finally:
                batch.kill()
        with worker:
            worker.settimeout(60)
            assert worker.recv(1) == b""

"""`rsbandit run --command`: a simulator in any language."""

import json
import os
import select
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import rsbandit
from rsbandit._cli import main
from rsbandit._runner import program

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")

DEPOT = Path(__file__).parents[2] / "examples" / "depot.awk"
SCRIPT = "--command 'sh model.sh {x} {seed}'"
ONE = f"{SCRIPT} --grid x=1 --minimize cost --budget 1"


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(words, script=None):
        if script is not None:
            Path("model.sh").write_text(script)
        status = main(["run", *shlex.split(words), "--json"])
        out, err = capfd.readouterr()
        return status, json.loads(out) if out else None, err

    return call


def test_the_awk_example_finds_four_bays_and_no_guide(command):
    # Over 500 days of each, the mean wait was 14.7 with three guided bays, 8.5 with four unguided.
    template = shlex.quote(f"awk -f {shlex.quote(str(DEPOT))} {{bays}} {{guide}} {{seed}}")
    status, answer, _ = command(
        f"--command {template} --grid bays=3..5 --grid guide=yes,no --minimize cost "
        "--at-most wait=12 --budget 120 --seed 0"
    )
    assert (status, answer["best"]) == (0, {"bays": 4, "guide": "no"})


@pytest.mark.parametrize(
    "output",
    [
        b"cost=2.5 late=1\n",
        b"warming up\ncost=9 late=0\nlate = true, note='a b'; cost = 25e-1\n\n  \n",
        b"\xef\xbb\xbfcost=2.5\tlate=1\r\n",
        b"caf\xe9\n50%\r100%\rcost=2.5,late=1,other=nan",
        b'{"late": true, "cost": "2.5", "trace": {"cost": [1, null]}}\n',
        b"x" * 7_000_000 + b"\ncost=2.5 late=1",
    ],
    ids=lambda output: repr(output[:40]),
)
def test_the_last_line_is_read_in_its_usual_forms(command, output):
    Path("output").write_bytes(output)
    status, _, err = command(
        f"{ONE} --at-least late=5% --storage study.db", "cat output; echo x >&2"
    )
    assert (status, err) == (0, "")
    stored = rsbandit.load("study.db")
    assert list(stored.result().means.values()) == [(2.5, 1.0)]
    assert stored.constraints["late"].at_least == 0.05


@pytest.mark.parametrize(
    ("script", "cause", "shown"),
    [
        ("echo cost=1; echo no licence >&2; exit 3", "exit status 3", "no licence"),
        ("echo half way; kill -9 $$", "signal 9", "half way"),
        ("echo cost=1 >&2", "printed nothing on standard output", "cost=1"),
        ("echo cost=1; echo Done.", "a line like `cost=0.5`", "Done."),
        ("echo cost=1,234.5", "a line like", "cost=1,234.5"),
        ("""echo '{"cost": 1'""", "a JSON object", '{"cost": 1'),
        ("echo costs=1", "did you mean 'costs'", "costs=1"),
        ("echo cost=1 cost=2", "'cost' twice", "cost=1 cost=2"),
        ("echo cost=nan", "not a number", "cost=nan"),
        ("""echo '{"cost": null}'""", "not a number", '{"cost": null}'),
        ("printf 'cost=%01000001d' 1", "over 1,000,000 characters", "0001"),
        ("seq 100000; exit 1", "exit status 1", "99999\n    100000"),
    ],
)
def test_a_failure_shows_the_command_line_and_the_end_of_the_output(command, script, cause, shown):
    status, answer, err = command(ONE, script)
    first, rest = err.split("\n", 1)
    assert (status, answer) == (2, None)
    assert "on system x=1 " in first and "`sh model.sh 1 " in first and cause in first
    assert shown in rest and len(rest) < 1200


@pytest.mark.parametrize(
    ("values", "labels", "given"),
    [
        ("-1..1,8", [-1, 0, 1, 8], "-1|0|1|8"),
        ("0.05, 0.10, 1e0", [0.05, 0.1, 1.0], "0.05|0.10|1e0"),
        ("0.10,0.05", [0.1, 0.05], "0.10|0.05"),
        ("3.9,3.10", ["3.9", "3.10"], "3.9|3.10"),
        ("007,8", ["007", "8"], "007|8"),
        ('a b,"c,d",../e', ["a b", "c,d", "../e"], "a b|c,d|../e"),
        ("$(touch x); *,{seed},it's", ["$(touch x); *", "{seed}", "it's"], None),
    ],
)
def test_a_value_reaches_the_program_as_typed_and_as_one_argument(command, values, labels, given):
    words = f"{SCRIPT} --grid {shlex.quote(f'x={values}')} --minimize cost --storage study.db"
    command(f"{words} --budget {len(labels)}", 'printf "%s\\n" "$1" >> log; echo cost=1')
    assert [point.x for point in rsbandit.load("study.db").systems] == labels
    assert sorted(Path("log").read_text().splitlines()) == sorted(
        given.split("|") if given else labels
    )


@pytest.mark.parametrize(
    "template",
    [
        """awk 'BEGIN { print "cost=" {x} }' {seed}""",
        """echo '{"cost": {x}, "more": {"seed":{seed}}}'""",
        """echo '{{"cost": {x}, "more": {{"seed":{seed}}}}}'""",
        "sh -c 'y={x}; echo cost=${y} seed={seed}'",
    ],
)
def test_a_programs_own_braces_are_kept(command, template):
    words = f"--command {shlex.quote(template)} --grid x=3,7,5 --maximize cost --budget 6"
    assert command(words)[1]["best"] == {"x": 7}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "either a MODEL"),
        (f"five {ONE}", "either a MODEL"),
        ("five --grid x=1", "--grid goes with --command"),
        (f"{SCRIPT} --grid x=1", "one objective"),
        (f"{ONE} --maximize yield", "one objective"),
        (f"{SCRIPT} --minimize cost", "needs systems"),
        (f"{ONE} --grid x=2", "'x' twice"),
        (f"{ONE} --grid y", "NAME=VALUES"),
        (f"{ONE} --grid y=1", "has no {y}"),
        (f"{ONE} --grid seed=1..5", "'seed' is taken"),
        (f"{ONE} --grid y=5..2", "goes up"),
        (f"{ONE} --grid y=0.1..0.5", "whole numbers"),
        (f"{ONE} --grid y=1..9..2", "whole numbers"),
        (f"{ONE} --grid y=a,,b", "empty value"),
        (f"{ONE} --grid y=1..3,2", "twice"),
        (f"{ONE} --grid y=1..{10**30}", "more than 1,000,000"),
        (f"{ONE} --grid y=1..2000 --grid z=1..2000", "more than 1,000,000"),
        (f"{ONE} --at-most late", "NAME=VALUE"),
        (f"{ONE} --at-most late=soon", "takes a number"),
        (f"{ONE} --at-most late=1 --at-least late=0", "two limits"),
        (f"{ONE} --timeout 0", "above 0"),
        (f"{ONE} --timeout nan", "finite"),
        (f"{ONE} --command 'sh model.sh {{x}} {{sead}}'", "did you mean 'seed'"),
        (f"{ONE} --command 'sh \"model.sh'", "no closing quotation"),
        (f"{ONE} --command ' '", "is empty"),
        (f"{ONE} --on-error skip --command 'model.sh {{x}} {{seed}}'", "write ./model.sh"),
        (f"{ONE} --on-error skip --command './model.sh {{x}} {{seed}}'", "must be executable"),
    ],
)
def test_bad_input_is_refused_in_one_line_before_the_program_runs(command, words, cause):
    status, answer, err = command(words, "touch ran")
    assert (status, answer, err.count("\n")) == (2, None, 1)
    assert cause in err
    assert os.listdir() == ["model.sh"]


def test_a_program_can_print_its_price(command):
    words = f"{SCRIPT} --grid x=1,2 --minimize cost --price usd --spend 1"
    answer = command(words, "echo cost=$1 usd=0.1")[1]
    assert (answer["total"], answer["spent"]) == (10, pytest.approx(1))
    assert "printed no 'usd'" in command(words, "echo cost=$1")[2]


def test_a_pipe_in_the_template_is_explained(command):
    err = command(f"{ONE} --command 'echo cost={{x}} {{seed}} | tee log'")[2]
    assert "No shell reads the command" in err
    assert not os.listdir()


def test_workers_storage_and_skipping_work_together(command):
    script = '[ "$1" = 1 ] && exit 1; echo "$1 $2" >> log; echo "cost=$1.$2"'
    words = f"{SCRIPT} --grid x=1..3 --minimize cost --storage study.db --on-error skip"
    command(f"{words} --budget 30 --workers 2", script)
    status, answer, _ = command(f"{words} --budget 60")
    assert (status, answer["best"], answer["dropped"]) == (0, {"x": 2}, [{"x": 1}])
    runs = Path("log").read_text().splitlines()
    assert len(runs) == len(set(runs)) == 60
    assert all(0 < int(run.split()[1]) < 2**31 for run in runs)
    assert "has changed (model.sh)" in str(command(f"{words} --budget 60", "echo cost=1")[1])


# Behind a wrapper, which SIGTERM ends at once, one child cleans up slowly and aloud, and another
# ignores the signal. Each holds `alive` open for as long as it lives.
WRAPPER = """exec 3> alive
(trap '' TERM; exec sleep 60) &
(
    trap 'trap - TERM; sleep 0.2; echo bye; echo bye >&2; echo cleaned >&3; exit' TERM
    sleep 60 & sleep 0.05; echo started >&3; touch ready; wait
) >&2 &
until [ -e ready ]; do sleep 0.01; done
echo cost=1
"""


@pytest.mark.parametrize(
    ("last", "flags", "sent", "status"),
    [
        ("exit", "", None, 0),
        ("wait", "--timeout 1", None, 2),
        ("wait", "", signal.SIGINT, 130),
        ("wait", "--workers 1", signal.SIGINT, 130),
        ("wait", "", 9, -9),
        ("wait", "--workers 1", 9, -9),
    ],
)
def test_every_ending_lets_a_process_clean_up_and_leaves_none(tmp_path, last, flags, sent, status):
    (tmp_path / "model.sh").write_text(WRAPPER + last)
    os.mkfifo(tmp_path / "alive")
    with (
        subprocess.Popen(
            [sys.executable, "-m", "rsbandit", "run", *shlex.split(f"{ONE} {flags}")],
            cwd=tmp_path,
            stderr=subprocess.PIPE,
            # A test run in the background inherits an ignored Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process,
        open(os.open(tmp_path / "alive", os.O_RDONLY | os.O_NONBLOCK), "rb", 0) as alive,
    ):
        assert select.select([alive], [], [], 30)[0] and alive.read(8) == b"started\n"
        if sent:
            process.send_signal(sent)
        err = process.communicate(timeout=30)[1]
        for expected in (b"cleaned\n", b""):
            assert select.select([alive], [], [], 15)[0] and alive.read(99) == expected
    assert process.returncode == status
    assert (b"passed the timeout of 1 s" in err) == ("timeout" in flags)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs a process that nobody reaps")
def test_the_grace_ends_once_every_process_has_exited(monkeypatch):
    # The child's parent has left the group, and never reaps it, like a container's first process.
    script = """if True:
        import os, sys
        if not os.fork():
            if os.fork():
                os.setpgid(0, 0)
                print(flush=True)
        sys.stdin.read()
    """
    naps = []

    def nap(seconds, sleep=time.sleep):
        naps.append(sleep(seconds))
        assert len(naps) < 1000, "it waits for a process that has exited"

    monkeypatch.setattr(program, "GRACE_SECONDS", 3600)
    monkeypatch.setattr(program.time, "sleep", nap)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with program.Program([sys.executable, "-c", script], **pipes) as wrapper:
        wrapper.stdout.readline()
        assert wrapper.end() == -signal.SIGTERM

import pytest

from gtnep_hpc import InputError
from gtnep_hpc.run.job_file import read_job, shipped_jobs
from tests.support.samples import GASLIB_SCN, gaslib_files, town_folder, town_matgas
from tests.support.tools import gtnep, job_file

A1 = '[[instances]]\nsource = "A1"\n'


def tasks(folder, text):
    return read_job(job_file(folder, text)).tasks


def test_lists_multiply_and_an_instance_overrides_the_job(tmp_path):
    text = 'methods = ["misocp", "minlp"]\ncuts = [true, false]\ntime_limit = 5\n'
    text += f"{A1}stress = [0, 5, 9]\n"
    found = tasks(
        tmp_path,
        text
        + '[[instances]]\nsource = "A2"\nmethods = "pla"\ncuts = true\n'
        + 'time_limit = 7\nmemory = "2GB"\n',
    )
    assert [task.settings.time_limit for task in found] == [5] * 12 + [7]
    assert (found[-1].settings.method, found[-1].memory_bytes) == ("pla", 2e9)


def test_a_key_follows_content_and_settings_but_not_path_or_limit(tmp_path):
    town_folder(tmp_path)
    town_matgas(tmp_path)

    def key(source, more=""):
        return tasks(tmp_path, f'[[instances]]\nsource = "{source}"\n{more}')[0].key

    assert key("town") == key("town.m") == key("town", "time_limit = 1\nthreads = 2")
    others = [
        "stress = 1",
        'methods = "pla"',
        'methods = "pla"\nsegments = 9',
        "cuts = false",
        'candidates = "loops"',
    ]
    assert len({key("town", more) for more in ["", *others]}) == 6


def test_hydrogen_multiplies_the_tasks_and_a_share_of_0_changes_no_key(tmp_path):
    found = tasks(tmp_path, f"hydrogen = [0, 20, 100]\n{A1}stress = [0, 5]\n")
    axes = [(task.instance.hydrogen, task.instance.stress) for task in found]
    assert axes == [(share, stress) for share in (0, 20, 100) for stress in (0, 5)]
    assert len({task.key for task in found}) == 6
    assert found[0].key == tasks(tmp_path, A1)[0].key
    asked = read_job(job_file(tmp_path, f'question = "capacity"\nhydrogen = [0, 20]\n{A1}'))
    assert [x.question.instance.hydrogen for x in asked.inquiries] == [0, 20]


def test_network_options_are_job_keys_and_are_blamed_on_their_line(tmp_path):
    town_folder(tmp_path)
    town = '[[instances]]\nsource = "town"\n'
    keys = 'without = ["8"]\nstrict = true\nassume = {velocity_max_m_s = 20}\nfriction = "rough"\n'
    (kept,) = tasks(tmp_path, town + keys)[0].instance.network.candidates
    assert (kept.id, kept.velocity_max_m_s) == ("7", 20)
    for line in ("hydrogen = [0, 120]", 'friction = "smooth"', 'strict = "yes"', "crs = 25832"):
        with pytest.raises(InputError, match=f"line 3: {line.split()[0]} "):
            tasks(tmp_path, town + line)


def test_as_published_multiplies_only_the_papers_methods(tmp_path):
    text = f'methods = ["certify", "misocp"]\n{A1}'
    found = tasks(tmp_path, f"as_published = [false, true]\n{text}")
    results = [task.record().result for task in found]
    assert [(r.method, r.as_published) for r in results] == [
        ("certify", False),
        ("misocp", False),
        ("misocp", True),
    ]
    assert [task.key for task in found[:2]] == [task.key for task in tasks(tmp_path, text)]


def test_nominations_are_swept_like_stress(tmp_path):
    gaslib_files(tmp_path)
    (tmp_path / "noms").mkdir()
    for name, pressure in (("cold", "45"), ("mild", "35")):
        (tmp_path / "noms" / f"{name}.scn").write_text(GASLIB_SCN.replace('"40"', f'"{pressure}"'))
    text = '[[instances]]\nsource = "small.net"\nscenarios = "noms/*.scn"\n'
    text += 'stress = [0, 5]\ncandidates = "loops"\n'
    found = tasks(tmp_path, text)
    assert [task.instance.name for task in found] == ["small/cold"] * 2 + ["small/mild"] * 2
    assert len(found[0].instance.network.candidates) == 1


def two_days(folder):
    tables = {
        "gas": "sound_speed_m_s\n340",
        "junctions": "id,pressure_min_bar,pressure_max_bar,height_m\na,30,70,0\nb,30,70,200",
        "pipes": "id,start,end,diameter_mm,length_km,friction_factor\n1,a,b,500,100,0.01",
        "supplies": "id,junction,flow_min_kg_s,flow_max_kg_s\n1,a,0,90",
        "demands": "id,junction,scenario,flow_kg_s\n1,b,winter,60\n1,b,summer,20",
    }
    (folder / "line").mkdir()
    for name, text in tables.items():
        (folder / "line" / f"{name}.csv").write_text(text)
    return '[[instances]]\nsource = "line"\nstress = 10\n'


def test_a_tables_scenarios_are_chosen_by_pattern(tmp_path):
    line = two_days(tmp_path)
    found = tasks(tmp_path, f'{line}scenarios = ["w*", "*er"]\n')
    assert [task.instance.name for task in found] == ["line/winter", "line/summer"]
    for text in (line, f'{line}scenarios = "spring"\n'):
        with pytest.raises(InputError, match=r"line \d: .*winter"):
            tasks(tmp_path, text)


def test_ignore_and_grow_make_other_tasks(tmp_path):
    winter = two_days(tmp_path) + 'scenarios = "winter"\n'
    plain, level, grown = (
        tasks(tmp_path, top + winter)[0]
        for top in ("", 'ignore = "heights"\n', 'grow = "demands"\n')
    )
    assert len({plain.key, level.key, grown.key}) == 3
    assert [j.height_m for j in level.instance.network.junctions] == [0, 0]
    most = sorted(load.flow_max_kg_s for load in grown.instance.network.loads)
    assert most == pytest.approx([66, 90])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_job_saved_on_windows_is_read(tmp_path, encoding):
    (tmp_path / "job.toml").write_bytes(
        f'name = "Liège"\n{A1}'.replace("\n", "\r\n").encode(encoding)
    )
    assert read_job(tmp_path / "job.toml").name == "Liège"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"time_limt = 5\n{A1}", "line 1: unknown key 'time_limt'; did you mean time_limit"),
        (f"{A1}{A1}stres = 5\n", "line 5: unknown key 'stres'"),
        (f"{A1}threads = 0\n", "line 3: threads must be"),
        (f'{A1}stress = ["high"]\n', "line 3: stress must be a number"),
        (f'\nmethods = ["simplex"]\n{A1}', "line 2: method must be one of"),
        (f'methods = "misocp,pla"\n{A1}', "line 1: method must be one of"),
        (f"cuts = [true, 0]\n{A1}", "line 1: cuts must be true or false"),
        (f'solver = "scip"\n{A1}', "line 1: method certify runs on highs or gurobi"),
        (f'{A1}ignore = ["height"]\n', "line 3: ignore must be one of heights, .*, not 'height'"),
        (f"memory = 4\n{A1}", "line 1: memory needs a number and a unit"),
        (
            f'{A1}[slurm]\npartition = "a\\n#SBATCH --uid=0"\n',
            "line 4: partition must be one plain word",
        ),
        (f"{A1}stress = [0, 5,", "line 3: is not valid TOML"),
        ('[[instances]]\nsource = "nowhere.m"\n', "line 2: .*nowhere.m: there is no such file"),
        (f"name = “curly”\n{A1}", "line 1: .*curly quotes"),
        ('name = "empty"\n', "line 1: a job needs at least one"),
        (f"{A1}stress = {'[' * 5000}", "line 3: .*nested too deeply"),
        (
            f"cuts = [true, false]\n{A1}stress = {list(range(50_001))}\n",
            "line 2: .*limit of 100,000 tasks",
        ),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"job\.toml, {message}"):
        tasks(tmp_path, text)


def test_a_faulty_network_stops_the_sweep_before_any_task(tmp_path):
    town_matgas(tmp_path, ("2 2 3 0.5 40000", "2 2 3 0.5 -40000"))
    job = job_file(tmp_path, f'{A1}[[instances]]\nsource = "town.m"\n')
    done = gtnep("sweep", job, "--out", tmp_path / "r.h5", expect=2)
    assert "town.m, line 12: pipe:2: length_m must be positive" in done.stderr
    assert (done.stderr.count("\n"), done.stdout, list(tmp_path.glob("r.h5*"))) == (1, "", [])


def test_the_shipped_jobs_hold_every_row_of_the_paper(data):
    jobs = {name: read_job(name).tasks for name in shipped_jobs()}
    counts = {
        "belgian": 32,
        "gaslib-40": 36,
        "gaslib-135": 40,
        "gaslib-582": 44,
        "without-cuts": 66,
    }
    assert {name: len(found) for name, found in jobs.items()} == counts | {
        "demo": 15,
        "hydrogen": 16,
        "paper": 185,
        "paper-2016": 185,
    }
    assert {task.settings.time_limit for task in jobs["paper"]} == {86_400}
    assert {task.settings.time_limit for task in read_job("belgian", 9).tasks} == {9}

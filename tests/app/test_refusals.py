"""The app lets nobody else in, and keeps to its own folder. Each test starts its own."""

import http.client
import json
import mimetypes
import os
import sys
from unittest import mock
from urllib.parse import urlsplit

import psutil
import pytest
import trimesh

CUBE = trimesh.creation.box([4, 4, 4]).export(file_type="stl")


def ask(app, path, method="GET", body=None, token=None, **headers):
    address = urlsplit(app.address)
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=100)
    if isinstance(body, dict):
        body, headers = json.dumps(body), headers | {"Content-Type": "application/json"}
    connection.request(method, (address.path if token is None else token) + path, body, headers)
    response = connection.getresponse()
    data = response.read()
    return response.status, json.loads(data) if "json" in response.headers["Content-Type"] else data


def upload(app, name, data, **headers):
    head = f'--X\r\nContent-Disposition: form-data; name="file"; filename="{name}"\r\n\r\n'
    headers |= {"Content-Type": "multipart/form-data; boundary=X"}
    return ask(app, "files", "POST", head.encode() + data + b"\r\n--X--\r\n", **headers)


def test_uploads_are_private_and_none_replaces_another(start):
    app, printer = start(), b"width = 64\nheight = 64\npixel_size = %g\n"
    names = [upload(app, "printer.toml", printer % own)[1]["printer"] for own in (0.1, 0.2, 0.1)]
    assert names == ["printer", "printer 2", "printer"]
    assert "0.1" in (app.folder / "printers/printer.toml").read_text()
    if os.name == "posix":
        assert not any(own.stat().st_mode & 0o077 for own in (app.folder, app.folder / "files"))


@pytest.mark.skipif(sys.platform != "linux", reason="sets another process's limits")
def test_a_scan_may_have_more_slices_than_there_are_handles(start):
    app = start()
    psutil.Process(app.process.pid).rlimit(psutil.RLIMIT_NOFILE, (40, 40))
    head = '--X\r\nContent-Disposition: form-data; name="file"; filename="{}.tif"\r\n\r\n'
    body = b"".join(head.format(k).encode() + bytes(600_000) + b"\r\n" for k in range(60))
    kind = {"Content-Type": "multipart/form-data; boundary=X"}
    assert ask(app, "files", "POST", body + b"--X--\r\n", **kind)[0] == 200
    assert len(list(app.folder.glob("files/*/slices/*.tif"))) == 60


def test_a_fault_is_logged_without_the_token_and_scripts_keep_their_type(tmp_path, caplog):
    from sipo_astra.app.server import make_app

    app, types = make_app(tmp_path, "the-token"), mimetypes.types_map
    app.add_url_rule("/the-token/fault", "fault", lambda: 1 / 0)
    assert app.test_client().get("/the-token/fault").status_code == 500
    assert "ZeroDivisionError" in caplog.text and "the-token/fault [" not in caplog.text
    with mock.patch.dict(types, {".js": "text/plain"}):
        assert app.test_client().get("/the-token/page/setup.js").mimetype == "text/javascript"


def test_only_its_own_page_on_this_machine_gets_in(start):
    app = start()
    sockets = psutil.Process(app.process.pid).net_connections()
    assert {own.laddr.ip for own in sockets if own.status == "LISTEN"} == {"127.0.0.1"}
    assert (
        ask(app, "")[0]
        == ask(app, "jobs", Host="localhost:9", Origin="http://localhost:9")[0]
        == 200
    )
    for path in ("", "jobs", "page/app.css"):
        assert ask(app, path, token="/")[0] == ask(app, path, token="/guess/")[0] == 403
        assert ask(app, path, Host="localhost.example")[0] == 403
    for origin in ("http://other.example", "null", "http://127.0.0.1:1"):
        assert upload(app, "a.stl", CUBE, Origin=origin)[0] == 403
    assert not list(app.folder.glob("files/*")) and start().address[-20:] != app.address[-20:]


def test_it_keeps_to_its_own_folder_and_its_limits(start, tmp_path):
    app, outside = start(), tmp_path / "outside.stl"
    outside.write_bytes(CUBE)
    (tmp_path / "outside.toml").write_text("width = 9\nheight = 9\npixel_size = 1\n")
    name = upload(app, "../../../a.stl", CUBE)[1]["file"]
    assert (app.folder / "files" / name).read_bytes() == CUBE
    job = {"target": name, "voxel_size": 1}
    assert ask(app, "scene", "POST", job)[1]["size"] == [4, 4, 4]
    printer = {"width": 9, "height": 9, "pixel_size": 1, "flat_field": str(outside)}
    for named in (
        {"target": str(outside)}, {"target": "../../outside.stl"}, {"insert": [str(outside)]},
        {"subtract": str(outside)}, {"body": [f"{outside}=0.6"]}, {"body": [[str(outside), 0.6]]},
        {"parts": [{"mesh": str(outside)}]}, {"psf": str(outside)}, {"flat_field": str(outside)},
        {"printer": str(tmp_path / "outside.toml")}, {"resin": str(tmp_path / "outside.toml")},
        {"printer": printer}, {"glass": [{"mesh": str(outside), "index": 1.5}]},
        {"metal": [f"{outside}=0.5"]}, {"vial_meshes": [str(outside)] * 2},
    ):  # fmt: skip
        for path in ("scene", "jobs"):
            status, answer = ask(app, path, "POST", job | named)
            assert status == 400 and "drop it in too" in answer["error"], named
    # A job file is only read for the page, and as a target it is no job file.
    text = f"target = '{outside.as_posix()}'\nvoxel_size = 1\n".encode()
    assert upload(app, "job.toml", text)[1]["job"]["voxel_size"] == 1
    assert "not a kind of file" in ask(app, "scene", "POST", {"target": "job.toml"})[1]["error"]
    assert ask(app, "jobs", "POST", job | {"output": str(tmp_path)})[0] == 400
    assert ask(app, "resin/..%5C..%5Cup", "PUT", {"diffusion": 1e-4})[1] == {"name": "up"}
    for path in ("page/..%2Fserver.py", "jobs/../files", "jobs/%2E%2E/outside.stl"):
        assert ask(app, path)[0] in (400, 404)
    assert sorted(own.name for own in tmp_path.iterdir()) == ["app", "outside.stl", "outside.toml"]
    status, answer = upload(app, "large.stl", b"", **{"Content-Length": str(3 << 30)})
    assert status == 413 and "2 GiB" in answer["error"]

"""Files that other programs write, read back as the same samples."""

import h5py
import nibabel
import numpy as np
import pytest
from scipy.io import savemat

import wh_gpu

SPEED = 1 + np.arange(12.0).reshape(4, 3) / 20


def samples(speed):
    problem = {"omega": 3, "domain": {"min": [0, 0], "max": [1, 1]}, "medium": {"speed": speed}}
    return wh_gpu.Solver(problem, device="cpu")._native.medium_values("speed")


@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_struct_is_not_passed_over(tmp_path, is_compressed):
    path = tmp_path / "a.mat"
    savemat(path, {"dx": 2.0, "medium": {"name": "gel", "sound": {"speed": SPEED}}}, do_compression=is_compressed)
    np.testing.assert_array_equal(samples({"file": path, "variable": "medium.sound.speed"}), SPEED)
    with pytest.raises(wh_gpu.InputError, match="medium.sound.speed"):
        samples({"file": path})


def test_octaves_text_has_several_variables(tmp_path):
    path = tmp_path / "a.mat"
    rows = "\n".join(" ".join(map(str, row)) for row in SPEED)
    path.write_text(
        f"# Created by Octave\n# name: a\n# type: matrix\n# rows: 4\n# columns: 3\n{rows}\n\n"
        "# name: b\n# type: matrix\n# ndims: 3\n 4 3 1\n" + "\n".join(map(str, SPEED.T.ravel()))
    )
    for name in "ab":
        np.testing.assert_array_equal(samples({"file": path, "variable": name}), SPEED)
    with pytest.raises(wh_gpu.InputError, match="name one"):
        samples({"file": path})


def test_hdf5_is_read_as_its_writer_shows_it(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["model/speed"] = SPEED
        file.create_dataset("c0", data=SPEED.T[None], compression="gzip").attrs["domain_type"] = np.bytes_("real")
    for name in ("/model/speed", "c0"):
        np.testing.assert_array_equal(samples({"file": path, "variable": name}), SPEED)


def test_a_scaled_slice_keeps_its_labels_and_its_place(tmp_path):
    affine, labels = np.diag([100.0, 100, 100, 1]), (SPEED > 1.2)[..., None].astype(float)
    nibabel.save(nibabel.Nifti1Image(labels, affine), tmp_path / "plain.nii")
    nibabel.save(nibabel.Nifti1Image(labels, affine, dtype=np.int16), tmp_path / "scaled.nii")

    def heard(labels):
        problem = {
            "omega": 3,
            "domain": {"min": [0, 0], "max": [1, 1]},
            "medium": {"labels": labels},
            "material": [{"name": "bone", "label": 1, "speed": 2}],
            "source": [{"at": [0.5, 0.5]}],
            "receivers": {"points": [[0.2, 0.1]]},
        }
        return wh_gpu.solve(problem, device="cpu").receivers

    assert heard({"file": tmp_path / "scaled.nii", "shape": [4, 3]}) == heard({"file": tmp_path / "plain.nii"})

//! Each release's problem files and bases, against what that release itself made of them.
//! `tests/fixtures/record` wrote the records.

use std::collections::BTreeMap;
use std::io::Read;

use serde::Deserialize;

use super::*;

#[derive(Deserialize)]
struct Record {
    unknowns: usize,
    files: Vec<String>,
    /// The type and shape of each array, by `file.npy` or `file.npz/array.npy`.
    arrays: BTreeMap<String, String>,
    /// The lines of `receivers.csv`.
    receivers: Vec<String>,
}

fn fixture(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(name)
}

fn sandbox(problem: &str) -> Sandbox {
    Sandbox::new(&fs::read_to_string(fixture(&format!("{problem}.toml"))).unwrap())
}

fn type_and_shape(sandbox: &Sandbox, array: &str) -> String {
    let describe = |reader: &mut dyn Read| {
        let header = npyz::NpyHeader::from_reader(reader).unwrap();
        format!(
            "{} {:?}",
            header.dtype().descr().trim_matches('\''),
            header.shape()
        )
    };
    let open = |file| fs::File::open(sandbox.path(&format!("out/p/{file}"))).unwrap();
    match array.split_once('/') {
        None => describe(&mut open(array)),
        Some((file, entry)) => {
            let mut archive = zip::ZipArchive::new(open(file)).unwrap();
            describe(&mut archive.by_name(entry).unwrap())
        }
    }
}

/// Runs a problem, and checks all but the values at its receivers. Returns those, ours and the release's.
fn assert_same_layout(problem: &str) -> [Vec<f64>; 2] {
    let text = fs::read_to_string(fixture(&format!("{problem}.json"))).unwrap();
    let record: Record = serde_json::from_str(&text).unwrap();
    let sandbox = sandbox(problem);
    sandbox.expect(0, "run p.toml --device cpu");
    assert_eq!(sandbox.report("out/p").unknowns, record.unknowns);
    let mut files = sandbox.listing("out/p");
    // Format 2 has gained this picture.
    files.retain(|name| problem.starts_with("release-1") || name != "density.png");
    assert_eq!(files, record.files);
    for (array, wanted) in &record.arrays {
        assert_eq!(&type_and_shape(&sandbox, array), wanted, "{array}");
    }

    let table = sandbox.text("out/p/receivers.csv");
    assert_eq!(table.lines().next().unwrap(), record.receivers[0]);
    let tables = [table, record.receivers.join("\n")];
    let [(places, values), (old_places, old_values)] = tables.map(|table| {
        let mut places = Vec::new();
        let mut values = Vec::new();
        for row in numeric_rows(&table) {
            let (place, value) = row.split_at(row.len() - 2);
            places.push(place.to_vec());
            values.extend(value);
        }
        (places, values)
    });
    assert_eq!(places, old_places);
    [values, old_values]
}

fn assert_same_run(problem: &str) {
    let [values, old_values] = assert_same_layout(problem);
    assert_close(&values, &old_values, 1e-6);
}

#[test]
fn a_mapped_grid_at_two_frequencies_is_unchanged() {
    assert_same_run("release-1/curved");
}

#[test]
fn a_disk_is_unchanged() {
    assert_same_run("release-1/disk");
}

#[test]
fn a_hole_in_an_open_box_is_unchanged() {
    assert_same_run("release-1/hole");
}

#[test]
fn a_damped_room_in_3d_is_unchanged() {
    assert_same_run("release-1/room-3d");
}

#[test]
fn a_smooth_open_medium_on_the_automatic_grid_is_unchanged() {
    assert_same_run("release-1/seismic");
}

#[test]
fn a_focused_array_at_order_6_is_unchanged() {
    assert_same_run("release-1/ultrasound");
}

/// Its values depend on how a jump is sampled, which is not promised.
#[test]
fn a_layered_medium_keeps_its_grid_and_files() {
    assert_same_layout("release-1/layered");
}

#[test]
fn the_stated_grids_of_release_2_are_unchanged() {
    for problem in ["bone", "lined-room", "skull", "sweep", "hole"] {
        assert_same_run(&format!("release-2/{problem}"));
    }
}

#[test]
fn a_basis_of_a_varying_medium_still_deflates_with_no_search() {
    ["release-1/layered", "release-2/layered", "release-3/gentle"]
        .into_iter()
        .for_each(assert_deflates);
}

/// On an automatic grid, which the basis must bring.
fn assert_deflates(problem: &str) {
    let sandbox = sandbox(problem);
    fs::copy(
        fixture(&format!("{problem}-basis.npz")),
        sandbox.path("old.npz"),
    )
    .unwrap();
    let [stored, plain] = ["basis=old.npz", "modes=0"].map(|key| {
        sandbox.expect(0, &format!("run p.toml --device cpu --set deflation.{key}"));
        let mut report = sandbox.report("out/p");
        assert!(report.converged, "{key}");
        report.frequencies.remove(0)
    });
    let deflation = stored.deflation.unwrap();
    assert_eq!(deflation.modes, 8);
    // Modes that are no longer exact cost one wave-solve each; a search costs several.
    assert!(deflation.wave_solves <= deflation.modes, "{deflation:?}");
    assert!(stored.solves[0].wave_solves < plain.solves[0].wave_solves);
}

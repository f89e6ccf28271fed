//! Calls that would leave their memory are refused. device/tests.rs checks the numbers.

use super::tile::{Region, Tile};
use super::*;
use crate::device::Scale;
use crate::device::tests::{BOX_2D, MAPPED_2D, operator_of};
use crate::operator::Interior;

fn device() -> Arc<dyn Device> {
    open(Precision::Mixed)
}

/// Takes a step with a stencil that `damage` has changed.
fn step_damaged(problem: &str, damage: impl FnOnce(&mut Stencil<f64>)) {
    let mut stencil = Arc::unwrap_or_clone(operator_of(problem).stencil);
    damage(&mut stencil);
    let u = vec![0.0; stencil.len];
    HostOperator::new(&Arc::new(stencil)).apply(&u, &mut u.clone(), [1.0; 3]);
}

#[test]
#[should_panic(expected = "guards do not fit")]
fn a_panel_without_its_guard_is_refused() {
    step_damaged(BOX_2D, |stencil| {
        let panel = stencil.panels[0].0;
        stencil.len = panel.offset + panel.size();
    });
}

#[test]
#[should_panic(expected = "tables do not fit")]
fn tables_of_another_radius_are_refused() {
    step_damaged(BOX_2D, |stencil| stencil.radius = 1);
}

#[test]
#[should_panic(expected = "array does not fit")]
fn a_short_coefficient_array_is_refused() {
    step_damaged(MAPPED_2D, |stencil| {
        if let Interior::General { weight, .. } = &mut stencil.panels[0].1 {
            weight.pop();
        }
    });
}

#[test]
#[should_panic(expected = "do not match its axes")]
fn a_missing_coefficient_array_is_refused() {
    step_damaged(MAPPED_2D, |stencil| {
        if let Interior::General { edges, .. } = &mut stencil.panels[0].1 {
            edges.pop();
        }
    });
}

#[test]
#[should_panic(expected = "rim reaches outside")]
fn a_rim_column_past_the_vector_is_refused() {
    step_damaged(MAPPED_2D, |stencil| {
        stencil.rim.columns[0] = stencil.len as u32;
    });
}

#[test]
#[should_panic(expected = "outside its panel")]
fn a_region_past_the_panel_is_refused() {
    let stencil = operator_of(BOX_2D).stencil;
    let panel = stencil.panels[0].0;
    let u = vec![0.0; stencil.len];
    let mut out = u.clone();
    let update = Update::bare(Columns::reading(&u), Target::writing(&mut out), [1.0; 3]);
    let region = Region {
        slabs: 0..panel.shape[0] + 1,
        rows: 0..1,
    };
    Tile::<f64, 2>::new(update, panel, region);
}

#[test]
#[should_panic(expected = "not whole registers")]
fn a_view_that_ends_inside_a_register_is_refused() {
    let device = device();
    let block = device.block(64, 1).unwrap();
    device.update(block.all().entries(3, 61), Scale::All(2.0), &[]);
}

#[test]
#[should_panic(expected = "outside its columns")]
fn a_matrix_wider_than_its_vector_is_refused() {
    let device = device();
    let mut matrix = Sparse::new();
    (0..64).for_each(|row| matrix.push_row([(row + 1, 1.0)]));
    let [x, y] = [(); 2].map(|()| device.block(64, 1).unwrap());
    let product = Product {
        keep: false,
        scale: 1.0,
        x: x.all(),
        base: None,
    };
    device.multiply(&device.matrix(&matrix).unwrap(), y.all(), product);
}

#[test]
#[should_panic(expected = "outside its columns")]
fn factors_past_the_vector_are_refused() {
    let device = device();
    let factors = Factors {
        offset: 64,
        rows: 9,
        row_len: 8,
        left: vec![1.0; 9],
        right: vec![1.0; 8],
    };
    let v = device.block(128, 1).unwrap();
    device.combine_factors(v.all(), &device.factors(&factors).unwrap(), &[1.0]);
}

#[test]
fn a_block_whose_size_overflows_is_an_error() {
    assert!(device().block(usize::MAX / 2 + 1, 2).is_err());
}

#[cfg(target_os = "linux")]
#[test]
fn untouched_columns_take_no_memory() {
    const LEN: usize = 1 << 22;
    const COLUMNS: usize = 16;
    let device = device();
    let block = device.block(LEN, COLUMNS).unwrap();
    device.write(block.column(0), &|_| 1.0);
    let start = Columns::<f32>::of(block.all()).column(0, &(0..LEN));
    // SAFETY: `mincore` writes one byte for each page of a range inside the block.
    let pages = unsafe {
        let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let first = start.map_addr(|address| address.next_multiple_of(page));
        let mut pages = vec![0u8; LEN * COLUMNS * size_of::<f32>() / page - 1];
        let status = libc::mincore(first.cast(), pages.len() * page, pages.as_mut_ptr());
        assert_eq!(status, 0);
        pages
    };
    let resident = pages.iter().filter(|&&page| page & 1 == 1).count();
    assert!(resident < 2 * pages.len() / COLUMNS);
    assert_eq!(device.norms(block.columns(0..2)).unwrap(), [2048.0, 0.0]);
}

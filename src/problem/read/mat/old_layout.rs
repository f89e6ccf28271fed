//! MATLAB of around 2008 wrote HDF5's data layout message in version 1 or 2. The HDF5 reader knows
//! only version 3, which says the same in fewer bytes.

const ALIGNMENT: usize = 8;
const CONTIGUOUS: u8 = 1;
const CHUNKED: u8 = 2;

/// The file with each old message rewritten in place; None if it has none.
pub(super) fn upgraded(file: &[u8]) -> Option<Vec<u8>> {
    let mut copy = None;
    for at in (0..file.len()).step_by(ALIGNMENT) {
        if let Some(body) = new_body(&file[at..]) {
            let copy = copy.get_or_insert_with(|| file.to_vec());
            copy[at + ALIGNMENT..][..body.len()].copy_from_slice(&body);
        }
    }
    copy
}

/// What replaces the body of the old message that `bytes` start with, if they do.
fn new_body(bytes: &[u8]) -> Option<Vec<u8>> {
    let ([8, 0, length, 0, _, 0, 0, 0], body) = bytes.split_first_chunk()? else {
        return None;
    };
    let (&[1 | 2, axes, class, 0, 0, 0, 0, 0], rest) = body.split_first_chunk()? else {
        return None;
    };
    let (address, rest) = rest.split_first_chunk::<8>()?;
    // The last is that of one value, in bytes.
    let lengths = rest.get(..4 * usize::from(axes))?;
    if axes == 0 || usize::from(*length) != (16 + lengths.len()).next_multiple_of(ALIGNMENT) {
        return None;
    }
    match class {
        CONTIGUOUS => {
            let mut lengths = lengths
                .as_chunks()
                .0
                .iter()
                .map(|&length| u32::from_le_bytes(length));
            let size = lengths.try_fold(1_u64, |size, length| size.checked_mul(length.into()))?;
            Some([&[3, class][..], address, &size.to_le_bytes()].concat())
        }
        CHUNKED => Some([&[3, class, axes][..], address, lengths].concat()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_become_those_of_version_3() {
        let address = 0xe00_u64.to_le_bytes();
        let lengths = [9_u32, 2, 8].map(u32::to_le_bytes).concat();
        for (class, wanted) in [
            (1, [&[3, 1][..], &address, &144_u64.to_le_bytes()].concat()),
            (2, [&[3, 2, 3][..], &address, &lengths].concat()),
        ] {
            let start = [8, 0, 32, 0, 1, 0, 0, 0, 2, 3, class, 0, 0, 0, 0, 0];
            let file = [&[7; 8][..], &start, &address, &lengths, &[0; 4]].concat();
            let new = upgraded(&file).unwrap();
            assert!(new.starts_with(&[&file[..16], &wanted].concat()));
            assert_eq!(upgraded(&new), None);
        }
    }
}

{% include "prelude" %}
// Ends every submission, so that the host can tell how many of them ran.

struct Params {
    increment: i32,
    @align(128) scalars: Scalars,
}

@group(0) @binding(1) var<storage, read_write> tally: i32;

@compute @workgroup_size(WORKGROUP)
fn main() {
    tally += params.increment;
}

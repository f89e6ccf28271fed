{% include "prelude" %}
// Adds up what the invocations of each workgroup left in reduce.wgsl. The host adds the rest in f64.

struct Params {
    count: i32,
    first_partial: i32,
    @align(128) scalars: Scalars,
}

@group(0) @binding(1) var<storage, read> lane_sums: array<quad>;
@group(0) @binding(2) var<storage, read_write> partials: array<real>;

const QUADS = WORKGROUP / 4;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let k = flat_group(group) * WORKGROUP + i32(lane);
    if k >= params.count {
        return;
    }
    var total = quad();
    for (var j = 0; j < QUADS; j++) {
        total += lane_sums[k * QUADS + j];
    }
    partials[params.first_partial + k] = (total.x + total.y) + (total.z + total.w);
}

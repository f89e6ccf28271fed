{% include "prelude" %}
// V += Σ y · left ⊗ right over rank-one terms, where V is one column folded into rows and y is
// packed in `scalars`. An invocation takes one quad of several rows.

struct Params {
    origin: i32,
    rows: i32,
    row_len: i32,
    modes: i32,
    @align(128) scalars: Scalars,
}

@group(0) @binding(1) var<storage, read_write> v: array<quad>;
@group(0) @binding(2) var<storage, read> left: array<real>;
@group(0) @binding(3) var<storage, read> right: array<quad>;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let id = flat_group(group) * WORKGROUP + i32(lane);
    let x = id % params.row_len;
    let row = id / params.row_len * {{ rows }};
    if row >= params.rows {
        return;
    }
    {% for r in range(rows) %}
    var sum{{ r }} = quad();
    {% endfor %}
    for (var term = 0; term < params.modes; term++) {
        let scaled = params.scalars[term / 4][term % 4] * right[term * params.row_len + x];
        {% for r in range(rows) %}
        sum{{ r }} += left[term * params.rows + min(row + {{ r }}, params.rows - 1)] * scaled;
        {% endfor %}
    }
    {% for r in range(rows) %}
    if row + {{ r }} < params.rows {
        v[params.origin + (row + {{ r }}) * params.row_len + x] += sum{{ r }};
    }
    {% endfor %}
}

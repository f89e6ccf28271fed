{% include "prelude" %}
// V += W·Y for up to four columns, with scalars[mode] a row of Y.

struct Params {
    len: i32,
    basis_stride: i32,
    v_stride: i32,
    modes: i32,
    @align(128) scalars: Scalars,
}

@group(0) @binding(1) var<storage, read_write> v: array<quad>;
@group(0) @binding(2) var<storage, read> basis: array<quad>;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    // Each invocation takes several quads, which share a load of Y.
    let first = flat_group(group) * WORKGROUP * {{ quads }} + i32(lane);
    {% for q in range(quads) %}
    let i{{ q }} = min(first + {{ q }} * WORKGROUP, params.len - 1);
    {% for c in range(columns) %}
    var sum_{{ q }}_{{ c }} = quad();
    {% endfor %}
    {% endfor %}
    for (var mode = 0; mode < params.modes; mode++) {
        {% for c in range(columns) %}
        let y{{ c }} = params.scalars[mode][{{ c }}];
        {% endfor %}
        {% for q in range(quads) %}
        let w{{ q }} = basis[mode * params.basis_stride + i{{ q }}];
        {% for c in range(columns) %}
        sum_{{ q }}_{{ c }} += y{{ c }} * w{{ q }};
        {% endfor %}
        {% endfor %}
    }
    {% for q in range(quads) %}
    if first + {{ q }} * WORKGROUP < params.len {
        {% for c in range(columns) %}
        v[{{ c }} * params.v_stride + i{{ q }}] += sum_{{ q }}_{{ c }};
        {% endfor %}
    }
    {% endfor %}
}

{# Shaders are MiniJinja templates: a variant is unrolled for its precision, order and shape. #}
{% if f64 %}
enable wgpu_f64;
alias real = f64;
{% else %}
alias real = f32;
{% endif %}
// Vectors are read four entries at a time. Indices and strides count quads unless said otherwise.
alias quad = vec4<real>;
alias Scalars = array<quad, {{ scalar_quads }}>;

@group(0) @binding(0) var<uniform> params: Params;

const WORKGROUP = {{ workgroup }}i;

// A dispatch is at most 65,535 workgroups wide, so x and y together number them.
fn flat_group(group: vec3<u32>) -> i32 {
    return i32(group.x + group.y * {{ groups_across }}u);
}

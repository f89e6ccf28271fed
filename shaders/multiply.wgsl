{% include "prelude" %}
// y = y + scale·A x + base, with scalars[0].x = scale.

struct Params {
    rows: i32,
    x_stride: i32,
    y_stride: i32,
    base_stride: i32,
    @align(64) scalars: Scalars,
}

{% if based %}
@group(0) @binding(5) var<storage, read> base: array<real>;
{% endif %}
{% include "sparse_row" %}
    {% for c in range(columns) %}
    y[(column + {{ c }}) * params.y_stride + i] {% if keeps %}+{% endif %}= params.scalars[0].x * sum{{ c }}
        {%- if based %} + base[(column + {{ c }}) * params.base_stride + i]{% endif %};
    {% endfor %}
}

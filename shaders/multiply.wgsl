{% include "prelude" %}
// y = y + scale·A x + base, with scalars[0].x = scale.
// Or a `Relaxation` with base as its right-hand side, and scalars[0] = (step, own, keep, 0).

struct Params {
    rows: i32,
    first_row: i32,
    end_row: i32,
    x_stride: i32,
    y_stride: i32,
    base_stride: i32,
    @align(128) scalars: Scalars,
}

{% if based %}
@group(0) @binding(5) var<storage, read> base: array<real>;
{% endif %}
{% if relaxes %}
@group(0) @binding(6) var<storage, read> jacobi: array<real>;
{% endif %}
{% include "sparse_row" %}
    {% for c in range(columns) if relaxes %}
    y[(column + {{ c }}) * params.y_stride + i] = params.scalars[0].y * x[(column + {{ c }}) * params.x_stride + i]
        + params.scalars[0].x * jacobi[i] * (base[(column + {{ c }}) * params.base_stride + i] - sum{{ c }})
        {%- if keeps %} + params.scalars[0].z * y[(column + {{ c }}) * params.y_stride + i]{% endif %};
    {% endfor %}
    {% for c in range(columns) if not relaxes %}
    y[(column + {{ c }}) * params.y_stride + i] {% if keeps %}+{% endif %}= params.scalars[0].x * sum{{ c }}
        {%- if based %} + base[(column + {{ c }}) * params.base_stride + i]{% endif %};
    {% endfor %}
}

use super::read::csv::{Rows, read};
use super::*;

fn sheet(text: &str) -> Result<Rows> {
    read(text.as_bytes(), 2, &["delay"])
}

#[test]
fn saved_forms_give_the_same_points() {
    for text in [
        "1.5,-2\n1250,0.25",
        "x,y\r1.5,-2\r1250,0.25\r",
        "\u{feff}Line 7, spring survey\r\n\r\nName, X (m), Y (m)\r\n\"a, b\",1.5,-2,\r\n,,\r\nc,1250,0.25\r\n",
        "sep=;\nY;X\n-2;1,5\n2,5E-01;1.250,0\n",
        "x,y\n\"1,5\",−2\nx,y\n1250,\"0,25\"\n",
        "x\tz\n1.5\t-2\n1,250.00\t.25\n",
        "Positions\n1,5;-2\n1250;0,25\n",
        "# x y\n  1.5e0   -2\n# moved\n1250 0.25\n",
        "# x,y,z\n1.5,-2,0\n1250,0.25,0\n",
        "# receiver x and y\n1.5 -2\n1250 0.25\n",
    ] {
        assert_eq!(
            sheet(text).unwrap().points,
            [[1.5, -2.0, 0.0], [1250.0, 0.25, 0.0]],
            "{text}"
        );
    }
}

#[test]
fn doubtful_files_are_refused_with_the_line() {
    for (text, cause) in [
        ("", "neither a header"),
        ("x,y\n", "no rows"),
        ("x,y\n1,5,2,5", "line 2: 4 values under 2 headings"),
        ("1,2,3", "line 1: 3 values for a 2D point"),
        ("x;y\n1,250;3", "line 2: `1,250` is ambiguous"),
        ("x;y\n1.250;3", "line 2: `1.250` is ambiguous"),
        ("x;y\n0,5;3\n1.250;3", "disagree on the decimal mark"),
        ("x,y\n1,2\n\n\n3,", "line 5: there is no value for y"),
        ("x,y\n1,NaN", "line 2: y is `NaN`"),
        ("x,y\n#N/A,1\n1,2", "line 2: x is `#N/A`"),
        ("x,y,z\n1,2,3", "line 2: z is not 0"),
        ("id,x,y\na,1,2\nTotal,1,2", "line 3: a row of totals"),
        ("x,y,X\n1,2,3", "two columns"),
        ("depth,offset\n1,2", "line 1: `depth offset` is neither"),
        ("1,oops\n1,2", "line 1"),
        ("1,2\nx,y\n1,2", "before the header"),
        ("x,y,note\n1,2,\"open\n3,4,b\n", "quote is not closed"),
        ("PK\x03\x04", "workbook"),
    ] {
        assert_refused(sheet(text), cause);
    }
    assert_refused(read(b"x,y\n1,2", 3, &[]), "no column is named `z`");
}

#[test]
fn ignored_units_and_near_misses_are_remarked_on() {
    let warnings = sheet("x (km),y,dealy,station\n1,2,3,4").unwrap().warnings;
    assert_eq!(warnings.len(), 2);
    assert!(warnings[0].contains("not converted") && warnings[1].contains("did you mean `delay`"));
}

#[test]
fn rows_that_could_be_read_both_ways_are_remarked_on() {
    for (text, points, words) in [
        (
            "name,x,y\n#1,1,2\n#2,3,4\nM3,5,6",
            1,
            "line 2 is skipped as a comment, with 1 more like it",
        ),
        (
            "name x y\nM1 5 6\n#2 3 4",
            1,
            "line 3 is skipped as a comment, but could be a point named `#2`",
        ),
        ("\n0,1\n1.0,0.5", 2, "line 2 is read as the point (0, 1)"),
    ] {
        let sheet = sheet(text).unwrap();
        assert_eq!(sheet.points.len(), points);
        assert!(
            sheet.warnings.concat().contains(words),
            "{:?}",
            sheet.warnings
        );
    }
    for text in [
        "x,y\n0,1\n#3,4",
        "name,x,y\n# M1,1,2\n#moved\nM3,5,6",
        "0.0,1.0\n0,1",
    ] {
        assert_eq!(sheet(text).unwrap().warnings, [""; 0], "{text}");
    }
}

use ndarray::arr2;

use super::read::matrix::read;
use super::*;

#[test]
fn saved_forms_give_the_same_samples() {
    for (text, keys) in [
        ("1500 2.5 3\n4 5 6\n", ""),
        (
            "\u{feff}Model of the bay\r\n\r\n1500,2.5,3,\r\n,,,\r\n4, 5, 6,\r\n",
            "",
        ),
        (
            "# saved by numpy\n1.5e+03\t2.5e0\t3\n% or by MATLAB\n4\t5\t6",
            "",
        ),
        ("sep=;\n1.500,0;2,5;3\n4;5;6", ""),
        ("1500 2,5 3\n4 5 6", ""),
        ("\"1,500.0\",\"2.5\",3\n4,5,6", ""),
        ("  1.5D+03  2.5d0 3\n  4 5 6", ""),
        ("a,b,c\n1500,2.5,3\n4,5,6", ""),
        (",0,1,2\n0,1500,2.5,3\n1,4,5,6", ""),
        ("0,1,2\n1500,2.5,3\n4,5,6", ""),
        (",1500,2.5,3\n,4,5,6", ""),
        (
            "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1500,2.5,3\n\"2\",4,5,6",
            "",
        ),
        ("\"V1\" \"V2\" \"V3\"\n\"1\" 1500 2.5 3\n\"2\" 4 5 6", ""),
        ("x (m);0;10;20\n0;1500;2,5;3\n10;4;5;6", ""),
        ("west 1500 2.5 3\neast 4 5 6", ""),
        ("1500 4\n2.5 5\n3 6", "transpose=true"),
        ("speed\n1500\n2.5\n3\n4\n5\n6", "shape=[2, 3]"),
        ("1500 2.5 3 4\n5 6", "shape=[2, 3]"),
        // As long as six raw floats.
        ("1500 2.5 3.0\n4.0 5.0 6.0", "shape=[2, 3]"),
    ] {
        let values =
            speed("v.dat", text.as_bytes(), keys).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!(
            values,
            arr2(&[[1500.0, 2.5, 3.0], [4.0, 5.0, 6.0]]).into_dyn(),
            "{text}"
        );
    }
}

#[test]
fn doubtful_tables_are_refused_with_the_line() {
    for (text, cause) in [
        ("", "no row of numbers"),
        ("1 2 3\n4 5\n", "line 2 has 2 values, and line 1 has 3"),
        ("2 3\n1 2 3\n4 5 6", "line 2 has 3 values"),
        ("1,2,3\n4,,6", "line 2: column 2 is empty"),
        ("1 oops 3\n4 5 6", "line 1: `oops` in column 2"),
        ("l500 1 2\n4 5 6", "line 1: `l500` in column 1"),
        ("a,b,c\n,2,3\n4,5,6", "line 2: column 1 is empty"),
        ("NA NA NA\n4 5 6", "line 1: `NA`"),
        ("1,2,3\n#N/A,5,6", "line 2: `#N/A`"),
        ("1,500;1,600\n1,700;1,800", "line 1: `1,500` is ambiguous"),
        (
            "x,y,vp\n0,0,1500\n0,1,1600",
            "line 1: this table lists points",
        ),
        ("a,1,2\nb,3,4\nTotal,4,6", "line 3: a row of totals"),
    ] {
        assert_refused(read(text.as_bytes(), false), cause);
    }
}

#[test]
fn guesses_about_labels_are_remarked_on() {
    for (text, words) in [
        ("0 1 2\n4 5 6\n7 8 9", "line 1 is read as column numbers"),
        (",1,2\n4,5,6\n7,8,9", "line 1 starts with an empty cell"),
        ("a,b,c\n4,5,\n7,8,", "line 1 has 3 headings over 2 columns"),
    ] {
        assert!(read(text.as_bytes(), false).unwrap().warnings[0].contains(words));
    }
}

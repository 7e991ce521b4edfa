package yamlfault

import (
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

func TestTheLineIsTheOneToMend(t *testing.T) {
	// Each text is broken on the line that is marked.
	for _, marked := range []string{
		"packages:\n  - a\n  - b\n> c: d\n",
		"packages:\n  - a\n>\t- b\n",
		"a: 1\nb:\n  c: 1\n  d:\n    - e\n>   f: 2\ng: 3\n",
		"a:\n  b: 1\n\n# note\n>  - c\n",
		"a:\n  - b\n>  - c: d: e\n  - f\n",
		">a: b: c\nd: e\n",
		"a: 1\n>b: [c, d\ne: f\n",
		">a: \"b\nc: d\ne: f\n",
		"a: 1\n>b: 'c\nd: e\n",
		"a: [\n  b,\n  c,\n>  }\n",
		"a: 1\n>b\nc: 2\n",
		"# *gone\na: '*gone'\n>b: *gone\nc: 1\n",
		"a: 1\n>b: \x01\nc: 2\n",
		"a: \"b\n  c\n>  \\q\"\n",
		"a: |\n  b\n>\tc\n",
		"a: 1\nb: 2\n>a: 3\n",
		"a: 1\n>@",
	} {
		for _, form := range []string{marked, "# first\n\n" + marked, strings.ReplaceAll(marked, "\n", "\r\n")} {
			before, after, _ := strings.Cut(form, ">")
			text := []byte(before + after)
			err := yaml.Unmarshal(text, new(any))
			if err == nil {
				t.Fatalf("%q is not broken", text)
			}
			if line, cause := Locate(text, err); line != strings.Count(before, "\n")+1 || strings.HasPrefix(cause, "line") {
				t.Errorf("%q gives line %d: %s", form, line, cause)
			}
		}
	}
}

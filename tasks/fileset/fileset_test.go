package fileset

import (
	"errors"
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/nadle-go/nadle/internal/check"
)

func TestSyntax(t *testing.T) {
	// Lists are separated by spaces.
	for _, c := range []struct{ pattern, matches, others string }{
		{"*.ts", "a.ts é.ts a\nb.ts \xff.ts", ".a.ts .ts a/b.ts a.TS"},
		{"?.ts", "a.ts é.ts 😀.ts \n.ts", "ab.ts ..ts"},
		{".*", ".a .a.b", "a"},
		{"**", "a a/b/c", ".a a/.b .a/b"},
		{"a/**/b", "a/b a/x/y/b", "ab a/.x/b b"},
		{"a/**", "a/b a/b/c", "a ab"},
		{"**/**/a", "a x/a", "xa"},
		{"a**b", "ab axb", "a/b"},
		{"./a//b/./c", "a/b/c", "a/c"},
		{"a/../b", "b", "a/b"},
		{"[a-c0-9_]", "b 5 _", "d - ab"},
		{"[!a-c]x", "dx éx", "ax .x"},
		{"[^a]", "b", "a"},
		{"[]a]", "] a", "b"},
		{`[a\]-]`, "a ] -", `\`},
		{"[à-ü]", "é", "e"},
		{"[[:digit:][:upper:]]", "1 Q", "q :"},
		{"[^/]*.js", "a.js", "a/b.js"},
		{"[{,}]", "{ , }", "a"},
		{"app/[id]/*", "app/[id]/a app/i/a", "app/id/a"},
		{"[user-id]", "[user-id]", "u"},
		{"[[...slug]]/[...rest]", "[[...slug]]/[...rest]", "slug/rest"},
		{"(group)/*", "(group)/a", "group/a"},
		{"(.)photo/(..)(..)up", "(.)photo/(..)(..)up", ".photo/up"},
		{"*.(js|ts)", "a.js a.ts a.(js|ts)", "a.css"},
		{"{a,b/{c,d}}.x", "a.x b/c.x b/d.x", "b.x"},
		{"a{,.min}.js", "a.js a.min.js", "a..js"},
		{"{,src}/a", "a src/a", "b/a"},
		{"{name}/{{a,b}}", "{name}/{a}", "name/a"},
		{"{../x,y}", "y", "x"},
		{"v{8..11}", "v8 v11", "v7 v12 v08"},
		{"{08..12..2}", "08 10 12", "8 09"},
		{"{1..-1}", "1 0 -1", "2"},
		{"{c..a}", "a b c", "d"},
		{"@(a|b*)", "a b bc", "ab"},
		{"a?(b|c)", "a ab", "abc"},
		{"a*(b|cd)", "a abcdb", "ac"},
		{"+(a|b).x", "a.x abba.x", ".x c.x"},
		{"!(a|b).x", "c.x ab.x", "a.x .c.x"},
		{"!(*.d).ts", "a.ts a.b.ts", "a.d.ts"},
		{"@(a|+(b|!(c*))x)", "a bx dx", "cx"},
		{"@(.a|b)", ".a b", ".b"},
		{"@((a)|b)", "(a) b", "a"},
		{`\*\[a\]\{b,c\}`, "*[a]{b,c}", "x[a]{b,c}"},
		{`\!a`, "!a", "b"},
		{"a]b})|,", "a]b})|,", "ab"},
		{"!*.ts", "a.js .a.ts a/b.ts", "a.ts"},
		{"!!a", "a", "b"},
	} {
		matcher, err := Any(c.pattern)
		if err != nil {
			t.Errorf("%s: %v", c.pattern, err)
			continue
		}
		for want, names := range map[bool]string{true: c.matches, false: c.others} {
			for name := range strings.SplitSeq(names, " ") {
				if matcher.Match(name) != want {
					t.Errorf("%s on %q: want %v", c.pattern, name, want)
				}
			}
		}
	}
}

func TestBadSyntaxIsAnError(t *testing.T) {
	for pattern, cause := range map[string]string{
		"":                                     "is empty",
		"!":                                    "is empty",
		"a\x00":                                "NUL",
		"[a":                                   "'[' is never closed",
		"[]":                                   "'[' is never closed",
		"{a,b":                                 "'{' is never closed",
		"@(a|b":                                "'(' is never closed",
		"*.(js|ts":                             "'(' is never closed",
		"@(a/b|c)":                             "cannot hold '/'",
		`a\`:                                   "lone",
		"[z-a]":                                "backwards",
		"[[:vowel:]]":                          "no class",
		"*/../a":                               "cannot follow a wildcard",
		"{1..x}":                               "not a range",
		"{1..2..3..4}":                         "not a range",
		"{1..99999999999}":                     "10000 patterns",
		strings.Repeat("{a,b}", 40):            "10000 patterns",
		strings.Repeat("{1..1}", 65):           "64 brace groups",
		strings.Repeat("@(", 17):               "limit of 16",
		strings.Repeat("a", 4097):              "4096 bytes",
		strings.Repeat("a", 999) + "{1..9999}": "1 MiB",
	} {
		if _, err := Compile("/base", []string{pattern}, Options{}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.40q: got %v, want %s", pattern, err, cause)
		}
	}
}

// Each of these would keep a backtracking matcher busy for years.
func TestMatchingIsPolynomial(t *testing.T) {
	name := strings.Repeat("a", 250)
	for pattern, path := range map[string]string{
		strings.Repeat("*a", 60) + "*b*":                          name,
		"+(+(+(a|aa)|*a))b":                                       name,
		strings.Repeat("!(*", 16) + strings.Repeat(")", 16) + "b": name,
		strings.Repeat("**/a/", 40) + "b":                         strings.Repeat("a/", 200) + "a",
	} {
		matcher, err := Any(pattern)
		check.NoError(t, err)
		if matcher.Match(path) {
			t.Errorf("%s matched", pattern)
		}
	}
}

func TestMain(m *testing.M) {
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", "2000")); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func joined(least, most int, pieces ...string) *rapid.Generator[string] {
	return rapid.Map(rapid.SliceOfN(rapid.SampledFrom(pieces), least, most),
		func(s []string) string { return strings.Join(s, "") })
}

func TestBothMatchersAgree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := parser{text: joined(1, 4, "a", "é", ".", ",", "-", "\n", `\{`, "*", "*", "?",
			"[ab]", "[!a]", "[a-b]", "[^a-b]").Draw(t, "pattern")}
		step, err := p.segment()
		check.NoError(t, err)
		if step.wildcard == nil {
			return
		}
		own := wildcard{terms: step.wildcard.terms}
		for _, name := range rapid.SliceOfN(joined(1, 4, "a", "b", "é", ".", ",", "-", "\n", "{", "[ab]"),
			200, 200).Draw(t, "names") {
			if got, want := step.wildcard.match(name, true), own.match(name, true); got != want {
				t.Fatalf("%q: gobwas/glob says %v, and our matcher %v", name, got, want)
			}
		}
	})
}

func FuzzEscape(f *testing.F) {
	for _, name := range []string{"!a", "[id]", "{a,b}", "@(a|b)", `a\`, "**", "+(é\n\xff)", "{1..3}", "[[:a"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if matcher, err := Any(name); err == nil {
			matcher.Match(name) // any text may be a pattern, and must not panic
		}
		if slices.Contains([]string{"", ".", ".."}, name) || strings.ContainsAny(name, "/\x00") || len(name) > 255 {
			return
		}
		matcher, err := Any(Escape(name))
		check.NoError(t, err)
		if !matcher.Match(name) || matcher.Match(name+"x") {
			t.Errorf("%q does not match exactly %q", Escape(name), name)
		}
	})
}

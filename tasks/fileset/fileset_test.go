package fileset

import (
	"strings"
	"testing"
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

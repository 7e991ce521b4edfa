package yamlconfig_test

import (
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestEnvFileReadsAsNPMsDotenvDoes(t *testing.T) {
	t.Parallel()
	p := harness.NewProject(t)
	p.Write(".env", strings.Join([]string{
		"# a comment", "", "T_PLAIN=one two", "  T_SPACED =  padded  ", "export T_EXPORTED=1", "T_EMPTY=", "T_NEXT=x",
		"T_COMMENT=a # b", "T_HASH=a#b", `T_QUOTED="a # b" # c`, `T_SINGLE='a\nb "c"'`, `T_DOUBLE="a\nb 'c'"`,
		"T_TICKS=`a 'b' \"c\"`", `T_JSON={"a": "b"}`, `T_JSON2="{"a": "b"}"`, `T_ESCAPED="a \"b\""`, "T_EQUALS=a=b==",
		"T_KEY=\"-----BEGIN-----\r\nabc\r\n-----END-----\"", `T_PATH=C:\new\table`, "T_PASSWORD=pa$$w0rd$2b$10",
		"T_COLON: yaml", "T_a-b.c=1", "T_TWICE=1", "T_TWICE=2", "T_UNICODE=é✓", "T_NONE=''", "T_OPEN='never closed",
	}, "\r\n"))
	const sorted = `JSON.stringify(Object.entries(env).filter(([name]) => name.startsWith("T_")).sort(), null, 1)`
	p.Write("ours.js", `const env = process.env; fs = require("fs"); fs.writeFileSync("ours", `+sorted+` + "\n")`)
	p.Write("theirs.js", `const env = require("dotenv").parse(require("fs").readFileSync(".env"));
console.log(`+sorted+`)`)
	p.Write("nadle.config.yaml", "tasks: {show: {run: NodeTask, options: {script: ours.js}, envFile: .env}}")
	p.Setenv("NODE_PATH", harness.NodeModules(t, "dotenv"))
	p.Run("show").Expect(t, 0)
	want := p.Shell("node theirs.js").Expect(t, 0).Stdout
	check.Contains(t, want, "BEGIN")
	if got := p.Read("ours"); got != want {
		t.Error(check.Diff(want, got))
	}
}

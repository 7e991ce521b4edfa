package shortcut

import (
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// Steps cuts a line at each && before and after a plain call of nadle. It returns nil if the parts would not mean the
// same one after the other, each in a shell of its own, or if one that is no plain call starts nadle.
func Steps(line string) (steps []string) {
	file, err := Syntax(line)
	if err != nil || len(file.Stmts) == 0 {
		return nil
	}
	if !startsNadle(line) {
		return []string{line}
	}
	if len(file.Stmts) > 1 {
		return nil
	}
	for _, statement := range conjuncts(file.Stmts[0]) {
		step := line[statement.Pos().Offset():statement.End().Offset()]
		call, last := Parse(step), len(steps)-1
		switch {
		case call != nil && !call.StandsAlone() && call.Flags["continue"] == nil:
			steps = append(steps, step)
		case startsNadle(step) || changesShell(statement):
			return nil
		case last >= 0 && !startsNadle(steps[last]):
			steps[last] += " && " + step
		default:
			steps = append(steps, step)
		}
	}
	return steps
}

func startsNadle(line string) bool {
	return slices.ContainsFunc(commands(line), func(words []string) bool { return slices.Contains(words, "nadle") })
}

// conjuncts returns the statements that && joins.
func conjuncts(statement *syntax.Stmt) []*syntax.Stmt {
	both, _ := statement.Cmd.(*syntax.BinaryCmd)
	if both == nil || both.Op != syntax.AndStmt || statement.Background || statement.Negated || statement.Redirs != nil {
		return []*syntax.Stmt{statement}
	}
	return append(conjuncts(both.X), conjuncts(both.Y)...)
}

// changesShell reports whether a statement may change the folder, the variables or the course of its shell.
func changesShell(statement *syntax.Stmt) (changes bool) {
	builtins := strings.Fields("cd pushd popd . source eval exec exit set unset umask ulimit trap read alias")
	syntax.Walk(statement, func(node syntax.Node) bool {
		switch node := node.(type) {
		case *syntax.Subshell:
			return false
		case *syntax.DeclClause, *syntax.FuncDecl:
			changes = true
		case *syntax.CallExpr:
			changes = changes || len(node.Args) == 0 || slices.Contains(builtins, node.Args[0].Lit())
		}
		return true
	})
	return changes
}

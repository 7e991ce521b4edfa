package test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

// No linter has this rule. A statement in the header that the condition does not test is easy to overlook.
func TestAnIfHeaderHoldsOnlyWhatItsConditionTests(t *testing.T) {
	t.Parallel()
	files := token.NewFileSet()
	check.NoError(t, filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != ".." && (entry.Name() == "node_modules" || strings.HasPrefix(entry.Name(), ".")):
			return fs.SkipDir
		case filepath.Ext(path) != ".go":
			return nil
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for node := range ast.Preorder(file) {
			if statement, ok := node.(*ast.IfStmt); ok && statement.Init != nil && !testsItsHeader(statement) {
				t.Errorf("%s: move the statement out of the header", files.Position(statement.Pos()))
			}
		}
		return nil
	}))
}

func testsItsHeader(statement *ast.IfStmt) bool {
	assignment, ok := statement.Init.(*ast.AssignStmt)
	if !ok {
		return false
	}
	assigned := map[string]bool{}
	for _, target := range assignment.Lhs {
		for node := range ast.Preorder(target) {
			if name, ok := node.(*ast.Ident); ok {
				assigned[name.Name] = true
			}
		}
	}
	for node := range ast.Preorder(statement.Cond) {
		if name, ok := node.(*ast.Ident); ok && assigned[name.Name] {
			return true
		}
	}
	return false
}

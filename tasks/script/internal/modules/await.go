package modules

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/evanw/esbuild/pkg/api"
)

// bodyFunction holds the statements of a file that has a top-level await.
const bodyFunction = "__nadleBody"

func refusedForAwait(result api.TransformResult) bool {
	return slices.ContainsFunc(result.Errors, func(message api.Message) bool {
		return strings.HasPrefix(message.Text, "Top-level await")
	})
}

// transformAwaiting compiles a file with a top-level await, for which esbuild writes no CommonJS. A first pass prints
// it as a plain ES module, whose statements then move into an async function for the second.
func transformAwaiting(source string, options api.TransformOptions) api.TransformResult {
	first := options
	first.Format = api.FormatESModule
	// Without templates no string spans lines, so a line that starts with "import" is a statement.
	first.Supported = map[string]bool{"template-literal": false}
	// An extra first line leaves room for the opening of the function.
	first.Banner = ";"
	if options.Sourcemap != api.SourceMapNone {
		first.Sourcemap = api.SourceMapInline
	}
	module := api.Transform(source, first)
	if len(module.Errors) > 0 {
		return module
	}
	options.Loader = api.LoaderJS
	result := api.Transform(wrapStatements(string(module.Code)), options)
	result.Code = append(result.Code, "return "+bodyFunction+"();\n"...)
	return result
}

// wrapStatements moves all but the imports of esbuild's output into a function.
// Statements keep their lines, so that the first pass's source map holds.
func wrapStatements(module string) string {
	lines := strings.Split(module, "\n")
	var lateImports, getters, stars []string
	// opening is the last line of the leading imports.
	opening := 0
	for i := 1; i < len(lines); i++ {
		if !strings.HasPrefix(lines[i], "import ") && !strings.HasPrefix(lines[i], "export ") {
			continue
		}
		start := i
		for i < len(lines)-1 && !strings.HasSuffix(lines[i], ";") {
			i++
		}
		statement := strings.Join(lines[start:i+1], "\n")
		if from, ok := strings.CutPrefix(statement, "export * from"); ok {
			stars = append(stars, fmt.Sprint("__nadleStar", start))
			statement = "import * as " + stars[len(stars)-1] + " from" + from
		}
		clear(lines[start : i+1])
		switch {
		case strings.HasPrefix(statement, "export "):
			getters = append(getters, exportGetters(statement)...)
		case start == opening+1:
			copy(lines[start:], strings.Split(statement, "\n"))
			opening = i
		default:
			lateImports = append(lateImports, statement)
		}
	}
	lines[opening] += fmt.Sprintf("async function %s() { __nadle.export({%s}, [%s]);",
		bodyFunction, strings.Join(getters, ","), strings.Join(stars, ","))
	return strings.Join(lines, "\n") + "\n}\n" + strings.Join(lateImports, "\n")
}

// exportGetters turns an export clause, with a name on each line, into properties.
func exportGetters(clause string) (getters []string) {
	for line := range strings.Lines(strings.TrimSuffix(strings.TrimPrefix(clause, "export {"), "};")) {
		if entry := strings.TrimSuffix(strings.TrimSpace(line), ","); entry != "" {
			local, exported, _ := strings.Cut(entry, " as ")
			getters = append(getters, cmp.Or(exported, local)+": () => "+local)
		}
	}
	return getters
}

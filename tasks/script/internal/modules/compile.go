package modules

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/evanw/esbuild/pkg/api"

	"github.com/nadle-go/nadle/protocol"
)

// Code is one file as the body of a CommonJS-like function. It does not depend
// on the file's path, so files with the same text share it.
type Code struct {
	// Text imports through the host's __nadle object.
	Text string `json:"text"`
	// Awaits is true if the source has a top-level await.
	Awaits bool `json:"awaits,omitempty"`
	// Requests are the literal specifiers in Text.
	Requests []Request `json:"requests,omitempty"`
}

// shapes match what esbuild prints for imports, however the source spelled them.
var shapes = sync.OnceValue(func() (s struct{ static, dynamic, lazy *regexp.Regexp }) {
	const literal = `("(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')`
	s.static = regexp.MustCompile(`^(var [^ ]+ = |__reExport\d*\([^ ]+, )(?:__toESM\d*\(require\(` + literal +
		`\)(?:, 1)?\)|require\(` + literal + `\))`)
	s.dynamic = regexp.MustCompile(`Promise\.resolve\(\)\.then\(\(\) => (?:/\* @__PURE__ \*/ )?__toESM\d*\(require\(`)
	s.lazy = regexp.MustCompile(`(__nadle\.import\(String\(String\(|\brequire\d*\()\s*` + literal + `\s*\)`)
	return s
})

func loaderOf(path string) api.Loader {
	switch filepath.Ext(path) {
	case ".ts", ".mts", ".cts":
		return api.LoaderTS
	case ".tsx":
		return api.LoaderTSX
	case ".jsx":
		return api.LoaderJSX
	case ".json":
		return api.LoaderJSON
	}
	return api.LoaderJS
}

// compile turns a file's text into Code. An error is a *protocol.Failure.
func compile(path string, source []byte) (*Code, error) {
	result, awaits := transform(path, source, api.SourceMapNone)
	if len(result.Errors) > 0 {
		return nil, syntaxFailure(path, result.Errors[0])
	}
	if line := legacyLine(source); line > 0 {
		return nil, &protocol.Failure{
			Code: 1, Type: "SyntaxError", File: path, Line: line,
			Message: "The file has text that is not UTF-8. Save it as UTF-8.",
		}
	}
	code := &Code{Text: string(result.Code), Awaits: awaits}
	if loaderOf(path) == api.LoaderJSON {
		// As an object literal, "__proto__" would be no plain key.
		quoted, err := json.Marshal(string(source))
		code.Text = "module.exports = JSON.parse(" + string(quoted) + ");"
		return code, err
	}
	code.linkImports()
	code.linkLazyImports()
	return code, nil
}

// legacyLine returns the first line that is not UTF-8. It returns 0 if
// there is none, or if only comments are, since nothing reads them.
func legacyLine(source []byte) int {
	if utf8.Valid(source) {
		return 0
	}
	stripped := api.Transform(string(source), api.TransformOptions{
		Loader: api.LoaderTS, MinifyWhitespace: true, LegalComments: api.LegalCommentsNone,
	})
	if !bytes.Contains(stripped.Code, []byte(`\uFFFD`)) && utf8.Valid(stripped.Code) {
		return 0
	}
	return 1 + slices.IndexFunc(bytes.Split(source, []byte("\n")), func(line []byte) bool { return !utf8.Valid(line) })
}

func transform(path string, source []byte, sourceMap api.SourceMap) (result api.TransformResult, awaits bool) {
	options := api.TransformOptions{
		Loader:         loaderOf(path),
		Format:         api.FormatCommonJS,
		Platform:       api.PlatformNeutral,
		Engines:        []api.Engine{{Name: api.EngineNode, Version: strconv.Itoa(MinimumNode)}},
		Supported:      map[string]bool{"dynamic-import": false},
		TsconfigRaw:    `{"compilerOptions":{"experimentalDecorators":true}}`,
		Charset:        api.CharsetUTF8,
		LegalComments:  api.LegalCommentsNone,
		Sourcemap:      sourceMap,
		SourcesContent: api.SourcesContentExclude,
	}
	text := string(source)
	// Define is set only if needed, since it doubles esbuild's time on a small file.
	if strings.Contains(text, "meta") {
		options.Define = map[string]string{"import.meta": "__nadle.meta"}
	}
	if strings.HasPrefix(text, "#!") {
		text = "//" + text[2:]
	}
	if result = api.Transform(text, options); refusedForAwait(result) {
		return transformAwaiting(text, options), true
	}
	return result, false
}

// linkImports makes each import statement wait for its module. Like every
// rewrite here it keeps the lines, so that esbuild's source map still holds.
func (c *Code) linkImports() {
	var text strings.Builder
	rest := c.Text
	for line := range strings.Lines(c.Text) {
		match := shapes().static.FindStringSubmatch(line)
		// Imports are hoisted, so they precede any template whose lines might look like them.
		if match == nil && strings.Contains(line, "`") {
			break
		}
		rest = rest[len(line):]
		// The user's own "var x = require()" has neither esbuild's name nor its wrapper.
		generated := strings.HasPrefix(line, "var import_") || strings.HasPrefix(line, "__reExport")
		if match != nil && (match[2] != "" || generated) {
			literal := cmp.Or(match[2], match[3])
			c.request(Static, literal)
			line = match[1] + "await __nadle.link(" + literal + ")" + line[len(match[0]):]
		}
		text.WriteString(line)
	}
	text.WriteString(rest)
	c.Text = text.String()
}

// linkLazyImports sends import() to the host, and notes the literal targets of import() and require().
func (c *Code) linkLazyImports() {
	if !strings.Contains(c.Text, "require") {
		return
	}
	c.Text = shapes().dynamic.ReplaceAllStringFunc(c.Text, func(match string) string {
		// As many calls as the match opens. Bundled code gives the second a further argument.
		return fmt.Sprintf("%-*s", len(match), "__nadle.import(String(String(")
	})
	for _, match := range shapes().lazy.FindAllStringSubmatch(c.Text, -1) {
		if strings.HasPrefix(match[1], "require") {
			c.request(Required, match[2])
		} else {
			c.request(Dynamic, match[2])
		}
	}
}

func (c *Code) request(kind Kind, literal string) {
	if specifier, err := strconv.Unquote(literal); err == nil {
		c.Requests = append(c.Requests, Request{Kind: kind, Specifier: specifier})
	}
}

func syntaxFailure(path string, message api.Message) *protocol.Failure {
	failure := &protocol.Failure{Code: 1, Type: "SyntaxError", Message: message.Text, File: path}
	if at := message.Location; at != nil {
		failure.Line = at.Line
		failure.Column = utf8.RuneCountInString(at.LineText[:min(at.Column, len(at.LineText))]) + 1
	}
	return failure
}

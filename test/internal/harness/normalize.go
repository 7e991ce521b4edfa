package harness

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	encoding "golang.org/x/text/encoding/unicode"
)

// A substitution replaces the matches of a pattern. Where the text around a match matters, applies decides.
type substitution struct {
	pattern     *regexp.Regexp
	replacement string
	applies     func(before, match string) bool
}

var fourthNumber = regexp.MustCompile(`^\d+\.\d+\.\d+\.\d`)

var substitutions = []substitution{
	{regexp.MustCompile(`(\x1b|\\u001b)\[[0-9;?]*[A-Za-z]`), "", nil},
	{regexp.MustCompile(`(?m)^[ \t]+at .*$`), "", nil},
	{regexp.MustCompile(`(?m)^Using Nadle from .*$`), "Using Nadle from <path>", nil},
	{regexp.MustCompile(`"log":"[^"]*","diagnostics"`), `"log":"<path>","diagnostics"`, nil},
	{regexp.MustCompile(`\b[0-9a-f]{64}\b`), "<hash>", nil},
	{regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+Z`), "<timestamp>", nil},
	{regexp.MustCompile(`127\.0\.0\.1:\d+`), "<server>", nil},
	{regexp.MustCompile(`\d+\.\d+\.\d+[\pL\pN_.+-]*`), "<version>", func(before, match string) bool {
		return !strings.HasSuffix(before, ".") && !fourthNumber.MatchString(match)
	}},
	{regexp.MustCompile(`\b\d+(ms|s|m\d+s)\b`), "<time>", func(before, _ string) bool {
		return !strings.HasSuffix(before, "timed out after ")
	}},
	{regexp.MustCompile(`│ +<time> │ +\S+% │`), "│ <time> │ <percent> │", nil},
}

func (s substitution) apply(text string) string {
	var result strings.Builder
	copied := 0
	for _, match := range s.pattern.FindAllStringIndex(text, -1) {
		if s.applies == nil || s.applies(text[:match[0]], text[match[0]:match[1]]) {
			result.WriteString(text[copied:match[0]] + s.replacement)
			copied = match[1]
		}
	}
	return result.String() + text[copied:]
}

// Normalize turns output into the lines that a transcript holds: no colour, stack frames or blank lines, sorted
// JSON keys, and placeholders for the project's path, hashes, times, versions and servers.
func (p *Project) Normalize(output string) []string {
	text, _ := encoding.UTF8.NewDecoder().String(output) // replaces bad bytes, and so cannot fail
	text = strings.ReplaceAll(text, p.Dir, "<project>")
	for _, s := range substitutions {
		text = s.apply(text)
	}
	if strings.Contains(strings.TrimSpace(text), "\n") {
		text = sortKeys(text, "\n")
	}
	var lines []string
	for line := range strings.FieldsFuncSeq(text, endsLine) {
		line = strings.TrimRightFunc(line, func(r rune) bool { return unicode.IsSpace(r) || r == '\x1f' })
		if line == "" {
			continue
		}
		if line[0] == '{' || line[0] == '[' {
			line = sortKeys(line, "")
		}
		lines = append(lines, line)
	}
	return lines
}

func endsLine(r rune) bool { return strings.ContainsRune("\n\r\v\f\x1c\x1d\x1e\u0085\u2028\u2029", r) }

// sortKeys rewrites a JSON object or array, and leaves any other text as it is.
func sortKeys(text, margin string) string {
	trimmed := strings.TrimSpace(text)
	if !json.Valid([]byte(text)) || (trimmed[0] != '{' && trimmed[0] != '[') {
		return text
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	var value any
	if decoder.Decode(&value) != nil {
		return text
	}
	return formatJSON(value, margin)
}

// formatJSON writes a value as the recordings have it: on one line if margin is empty, and otherwise indented, with
// margin (a line break and spaces) before its closing bracket.
func formatJSON(value any, margin string) string {
	inner, separator := "", ", "
	if margin != "" {
		inner = margin + "  "
		separator = "," + inner
	}
	var items []string
	var brackets string
	switch value := value.(type) {
	case map[string]any:
		brackets = "{}"
		for _, key := range slices.Sorted(maps.Keys(value)) {
			items = append(items, quote(key)+": "+formatJSON(value[key], inner))
		}
	case []any:
		brackets = "[]"
		for _, item := range value {
			items = append(items, formatJSON(item, inner))
		}
	case string:
		return quote(value)
	case json.Number:
		return formatNumber(value)
	case nil:
		return "null"
	default:
		return fmt.Sprint(value)
	}
	if len(items) == 0 {
		return brackets
	}
	return brackets[:1] + inner + strings.Join(items, separator) + margin + brackets[1:]
}

func formatNumber(number json.Number) string {
	value, err := number.Float64()
	if err != nil || !strings.ContainsAny(number.String(), ".eE") {
		return number.String()
	}
	if size := math.Abs(value); size != 0 && (size < 1e-4 || size >= 1e16) {
		return strconv.FormatFloat(value, 'e', -1, 64)
	}
	if value == math.Trunc(value) {
		return strconv.FormatFloat(value, 'f', 1, 64)
	}
	return strconv.FormatFloat(value, 'f', -1, 64)
}

func quote(text string) string {
	var quoted strings.Builder
	for _, r := range text {
		if i := strings.IndexRune("\"\\\b\f\n\r\t", r); i >= 0 {
			quoted.WriteString(`\` + `"\bfnrt`[i:i+1])
		} else if r < ' ' {
			fmt.Fprintf(&quoted, `\u%04x`, r)
		} else {
			quoted.WriteRune(r)
		}
	}
	return `"` + quoted.String() + `"`
}

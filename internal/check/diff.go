package check

import (
	"slices"
	"strings"
)

// Diff shows two texts line by line: "-" marks what only want has, "+" what only got has. Of their common lines it
// keeps the commands and those near a change.
func Diff(want, got string) string {
	a, b := strings.Split(want, "\n"), strings.Split(got, "\n")
	common := make([][]int, len(a)+1) // the length of the longest common subsequence of a[i:] and b[j:]
	for i := len(a); i >= 0; i-- {
		common[i] = make([]int, len(b)+1)
		for j := len(b) - 1; j >= 0 && i < len(a); j-- {
			common[i][j] = max(common[i+1][j], common[i][j+1])
			if a[i] == b[j] {
				common[i][j] = common[i+1][j+1] + 1
			}
		}
	}
	var lines []string
	for i, j := 0, 0; i < len(a) || j < len(b); {
		switch {
		case i < len(a) && j < len(b) && a[i] == b[j]:
			lines, i, j = append(lines, "  "+a[i]), i+1, j+1
		case i < len(a) && (j == len(b) || common[i+1][j] >= common[i][j+1]):
			lines, i = append(lines, "- "+a[i]), i+1
		default:
			lines, j = append(lines, "+ "+b[j]), j+1
		}
	}
	const context = 2
	var shown strings.Builder
	for i, line := range lines {
		near := lines[max(0, i-context):min(len(lines), i+context+1)]
		if strings.HasPrefix(line, "  $ ") || slices.ContainsFunc(near, func(s string) bool { return s[0] != ' ' }) {
			shown.WriteString(line + "\n")
		}
	}
	return shown.String()
}

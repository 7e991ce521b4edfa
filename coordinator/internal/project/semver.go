package project

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// version is a semantic version, or in a range the start of one.
type version struct {
	numbers [3]int
	// given counts the numbers before the first that is missing or a wildcard.
	given int
	pre   []string
}

func parseVersion(text string) (v version, ok bool) {
	text, _, _ = strings.Cut(strings.TrimLeft(text, "v= "), "+")
	text, pre, hasPre := strings.Cut(text, "-")
	parts := strings.Split(text, ".")
	if len(parts) > len(v.numbers) {
		return v, false
	}
	for i, part := range parts {
		number, err := strconv.Atoi(part)
		switch {
		case part == "x" || part == "X" || part == "*":
		case err != nil:
			return v, false
		case v.given == i:
			v.numbers[i], v.given = number, i+1
		}
	}
	if hasPre && v.given == len(v.numbers) {
		v.pre = strings.Split(pre, ".")
	}
	return v, true
}

func (v version) compare(other version) int {
	order := slices.Compare(v.numbers[:], other.numbers[:])
	if v.pre == nil || other.pre == nil {
		return cmp.Or(order, cmp.Compare(len(other.pre), len(v.pre)))
	}
	return cmp.Or(order, slices.CompareFunc(v.pre, other.pre, func(a, b string) int {
		x, aErr := strconv.ParseUint(a, 10, 64)
		y, bErr := strconv.ParseUint(b, 10, 64)
		switch {
		case aErr == nil && bErr == nil:
			return cmp.Compare(x, y)
		case aErr == nil:
			return -1
		case bErr == nil:
			return 1
		}
		return strings.Compare(a, b)
	}))
}

// satisfies reports whether a version lies in one of npm's ranges. A tag, a URL
// and whatever else is no range holds no version.
func satisfies(text, ranges string) bool {
	v, ok := parseVersion(text)
	if !ok || v.given < len(v.numbers) {
		return false
	}
	for alternative := range strings.SplitSeq(ranges, "||") {
		words := strings.Fields(alternative)
		if len(words) == 3 && words[1] == "-" {
			words = []string{">=", words[0], "<=", words[2]}
		}
		// A prerelease counts only where the range names one of the same release.
		holds, allowsPre, operator := true, v.pre == nil, ""
		for _, word := range words {
			rest := strings.TrimLeft(word, "<>=~^")
			operator += word[:len(word)-len(rest)]
			if rest == "" {
				continue
			}
			bound, ok := parseVersion(rest)
			holds = holds && ok && v.meets(operator, bound)
			allowsPre, operator = allowsPre || bound.pre != nil && bound.numbers == v.numbers, ""
		}
		if holds && allowsPre && operator == "" {
			return true
		}
	}
	return false
}

func (v version) meets(operator string, bound version) bool {
	first := func(n int) int { return slices.Compare(v.numbers[:n], bound.numbers[:n]) }
	order := v.compare(bound)
	// Against a partial bound, "at least" is still judged by the whole version.
	atLeast := order >= 0 || bound.given == 0
	if bound.given < len(bound.numbers) {
		order = first(bound.given)
	}
	switch operator {
	case "", "=":
		return atLeast && order == 0
	case ">=":
		return atLeast
	case ">":
		return order > 0
	case "<=":
		return order <= 0
	case "<":
		return order < 0
	case "~", "~>":
		return atLeast && first(min(bound.given, 2)) == 0
	case "^":
		fixed := slices.IndexFunc(bound.numbers[:bound.given], func(n int) bool { return n != 0 }) + 1
		return atLeast && first(cmp.Or(fixed, bound.given)) == 0
	}
	return false
}

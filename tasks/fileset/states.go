package fileset

import "strings"

// acceptance says which paths a pattern matches if they end at a step.
type acceptance uint8

const (
	nothing acceptance = iota
	foldersOnly
	anyKind
)

func (a acceptance) covers(folder bool) bool { return a == anyKind || a == foldersOnly && folder }

// step matches one segment of a path: a globstar, a wildcard or else a name.
type step struct {
	name     string
	wildcard *wildcard
	globstar bool
	dot      bool
	exclude  bool
	last     bool
	accepts  acceptance
}

func (s *step) literal() bool { return !s.globstar && s.wildcard == nil }

func (s *step) matches(name string) bool {
	switch {
	case s.globstar:
		return s.dot || name[0] != '.'
	case s.wildcard != nil:
		return s.wildcard.match(name, s.dot)
	}
	return s.name == name
}

// states are the indexes, ascending, of the steps that may match the next segment.
// Tracking all of them at once is what keeps globstars from backtracking.
type states []int

// position is where the patterns stand after a path.
type position struct {
	next               states
	included, excluded acceptance
}

func (p position) selects(folder bool) bool {
	return p.included.covers(folder) && !p.excluded.covers(folder)
}

// stepFilter says which steps of a pattern may lead through a segment. It never
// holds back an exclusion.
type stepFilter uint8

const (
	allSteps stepFilter = iota
	noGlobstars
	onlyNames
)

func (p stepFilter) admits(s *step) bool {
	return p == allSteps || s.exclude || s.literal() || p == noGlobstars && !s.globstar
}

// enter adds a step, and the one after it if it is a globstar, which may match nothing.
func (s *Set) enter(next states, i int) states {
	if len(next) == 0 || next[len(next)-1] < i {
		next = append(next, i)
	}
	if s.steps[i].globstar && !s.steps[i].last {
		return s.enter(next, i+1)
	}
	return next
}

// advance moves past one segment. The new states overwrite buffer.
func (s *Set) advance(from states, name string, through stepFilter, buffer states) position {
	to := position{next: buffer[:0]}
	for _, i := range from {
		step := &s.steps[i]
		if !through.admits(step) || !step.matches(name) {
			continue
		}
		if step.exclude {
			to.excluded = max(to.excluded, step.accepts)
		} else {
			to.included = max(to.included, step.accepts)
		}
		switch {
		case step.globstar:
			to.next = s.enter(to.next, i)
		case !step.last:
			to.next = s.enter(to.next, i+1)
		}
	}
	return to
}

func (s *Set) follow(path string) position {
	at := position{next: s.start}
	var buffer, used states
	for name := range strings.SplitSeq(path, "/") {
		if name != "" {
			at = s.advance(at.next, name, allSteps, buffer)
			buffer, used = used, at.next
		}
	}
	return at
}

// open reports whether a folder with these states can hold a match.
func (s *Set) open(at states) bool {
	open := false
	for _, i := range at {
		step := &s.steps[i]
		if step.exclude && step.globstar && step.accepts == anyKind {
			return false
		}
		open = open || !step.exclude
	}
	return open
}

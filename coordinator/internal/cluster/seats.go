package cluster

import (
	"slices"
	"sync"
)

// seats shares out home's own workers. Tasks that can run nowhere else go first.
type seats struct {
	mu   sync.Mutex
	free int
	// bound and portable are the tickets that wait, in order.
	bound, portable []ticket
}

// ticket is closed when it holds a seat.
type ticket chan struct{}

func (t ticket) seated() bool {
	select {
	case <-t:
		return true
	default:
		return false
	}
}

// request returns a ticket, which must be given back.
func (s *seats) request(bound bool) ticket {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := make(ticket)
	switch {
	case s.free > 0:
		s.free--
		close(t)
	case bound:
		s.bound = append(s.bound, t)
	default:
		s.portable = append(s.portable, t)
	}
	return t
}

// giveBack passes on a ticket's seat, or takes it out of the line.
func (s *seats) giveBack(t ticket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, line := range []*[]ticket{&s.bound, &s.portable} {
		if !t.seated() {
			*line = slices.DeleteFunc(*line, func(waiting ticket) bool { return waiting == t })
		} else if len(*line) > 0 {
			close((*line)[0])
			*line = (*line)[1:]
			return
		}
	}
	if t.seated() {
		s.free++
	}
}

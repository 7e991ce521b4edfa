package cluster

import (
	"slices"
	"sync"
)

// slots shares out home's own workers. Tasks that can run nowhere else go first.
type slots struct {
	mu   sync.Mutex
	free int
	// localOnly and portable are the tickets that wait, in order.
	localOnly, portable []slotRequest
}

// slotRequest is closed when it holds a seat.
type slotRequest chan struct{}

func (t slotRequest) granted() bool {
	select {
	case <-t:
		return true
	default:
		return false
	}
}

// request returns a ticket, which must be given back.
func (s *slots) request(localOnly bool) slotRequest {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := make(slotRequest)
	switch {
	case s.free > 0:
		s.free--
		close(t)
	case localOnly:
		s.localOnly = append(s.localOnly, t)
	default:
		s.portable = append(s.portable, t)
	}
	return t
}

// release passes on a ticket's seat, or takes it out of the line.
func (s *slots) release(t slotRequest) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, queue := range []*[]slotRequest{&s.localOnly, &s.portable} {
		if !t.granted() {
			*queue = slices.DeleteFunc(*queue, func(waiting slotRequest) bool { return waiting == t })
		} else if len(*queue) > 0 {
			close((*queue)[0])
			*queue = (*queue)[1:]
			return
		}
	}
	if t.granted() {
		s.free++
	}
}

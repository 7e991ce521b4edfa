package cluster

import (
	"slices"
	"sync"
)

// slots shares out the coordinator's own workers. Tasks that can run nowhere else go first.
type slots struct {
	mu   sync.Mutex
	free int
	// localOnly and portable are the requests that wait, in order.
	localOnly, portable []slotRequest
}

// slotRequest is closed when it gets a slot.
type slotRequest chan struct{}

func (t slotRequest) granted() bool {
	select {
	case <-t:
		return true
	default:
		return false
	}
}

// request asks for a slot. The caller must release the result.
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

// release frees a request's slot, or takes it out of its queue.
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

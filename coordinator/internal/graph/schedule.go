package graph

// Schedule hands out a plan's tasks as they become ready. It is not safe for concurrent use.
type Schedule struct {
	nodes      []Node
	parallel   bool
	dependents [][]int
	// waiting counts each task's unfinished dependencies.
	waiting []int
	ready   []int
	// The tasks before admitted may run, and finished of them have.
	admitted, finished int
}

// Schedule starts a run of the plan. In parallel every task is eligible at once.
// Otherwise a root and what it needs become eligible when the one before is done.
func (p *Plan) Schedule(parallel bool) *Schedule {
	s := &Schedule{nodes: p.Nodes, parallel: parallel, dependents: p.dependents(), waiting: make([]int, len(p.Nodes))}
	for i, node := range p.Nodes {
		s.waiting[i] = len(node.Dependencies)
	}
	s.admit()
	return s
}

// admit makes the next stage eligible.
func (s *Schedule) admit() {
	first := s.admitted
	for ; s.admitted < len(s.nodes) && (s.parallel || s.nodes[s.admitted].stage == s.nodes[first].stage); s.admitted++ {
		if s.waiting[s.admitted] == 0 {
			s.ready = append(s.ready, s.admitted)
		}
	}
}

// Next takes the task that has been ready for longest, if any is ready.
func (s *Schedule) Next() (i int, ok bool) {
	if len(s.ready) == 0 {
		return 0, false
	}
	i, s.ready = s.ready[0], s.ready[1:]
	return i, true
}

// Done records that a task from Next has succeeded.
func (s *Schedule) Done(i int) {
	for _, dependent := range s.dependents[i] {
		s.waiting[dependent]--
		if s.waiting[dependent] == 0 && dependent < s.admitted {
			s.ready = append(s.ready, dependent)
		}
	}
	s.finished++
	if s.finished == s.admitted {
		s.admit()
	}
}

// Order returns the order in which one worker would run the plan.
func (p *Plan) Order(parallel bool) []int {
	order := make([]int, 0, len(p.Nodes))
	s := p.Schedule(parallel)
	for i, ok := s.Next(); ok; i, ok = s.Next() {
		order = append(order, i)
		s.Done(i)
	}
	return order
}

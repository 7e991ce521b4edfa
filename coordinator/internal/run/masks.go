package run

import "github.com/nadle-go/nadle/protocol"

// hideSecrets learns the secrets that an event's output announces, and takes all known ones out of the event.
func (r *Runner) hideSecrets(event *protocol.Event) {
	r.masksMu.Lock()
	defer r.masksMu.Unlock()
	event.Output.Data, event.Masks = r.masks.Filter(event.Output.Data)
	event.Progress.Text = string(r.masks.Hide([]byte(event.Progress.Text)))
}

// withoutSecrets takes the known secrets out of a task's failure.
func (r *Runner) withoutSecrets(failure protocol.Failure) protocol.Failure {
	r.masksMu.Lock()
	defer r.masksMu.Unlock()
	for _, text := range []*string{&failure.Message, &failure.Hint, &failure.Stack} {
		*text = string(r.masks.Hide([]byte(*text)))
	}
	return failure
}

// knownSecrets returns the secrets that have been announced so far.
func (r *Runner) knownSecrets() []string {
	r.masksMu.Lock()
	defer r.masksMu.Unlock()
	return r.masks.Secrets()
}

func (r *Runner) mayEndInSecret(line []byte) bool {
	r.masksMu.Lock()
	defer r.masksMu.Unlock()
	return r.masks.MayContinue(line)
}

package actors

// turns makes work on one subject wait while an earlier piece is at the disk, so that each piece decides on
// what is durable. The zero value is ready.
type turns struct {
	waiting map[string][]func()
}

// when runs work as soon as nobody has the subject.
func (t *turns) when(subject string, work func()) {
	if queue, taken := t.waiting[subject]; taken {
		t.waiting[subject] = append(queue, work)
		return
	}
	work()
}

func (t *turns) taken(subject string) bool {
	_, taken := t.waiting[subject]
	return taken
}

// take claims a subject that is free, until giveBack.
func (t *turns) take(subject string) {
	if t.waiting == nil {
		t.waiting = map[string][]func(){}
	}
	t.waiting[subject] = nil
}

// giveBack runs the waiting work in order, up to the first piece that takes the subject again.
func (t *turns) giveBack(subject string) {
	queue := t.waiting[subject]
	delete(t.waiting, subject)
	for _, work := range queue {
		t.when(subject, work)
	}
	if len(t.waiting) == 0 {
		t.waiting = nil // most actors are idle most of the time
	}
}

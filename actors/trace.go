package actors

import (
	"sync"

	"caprun/storage"
)

const maxRecent = 4096

// recentList holds the latest traces that are not worth a write: reads that succeeded, and refusals.
type recentList struct {
	mu     sync.Mutex
	traces [maxRecent]*storage.Execution
	next   int
}

// add takes a trace that will not change again.
func (l *recentList) add(trace *storage.Execution) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.traces[l.next] = trace
	l.next = (l.next + 1) % maxRecent
}

func (l *recentList) find(matches func(*storage.Execution) bool) (found []storage.Execution) {
	l.mu.Lock()
	traces := l.traces
	l.mu.Unlock()
	for _, trace := range &traces {
		if trace != nil && matches(trace) {
			found = append(found, *trace)
		}
	}
	return found
}

// Execution returns a stored or recent execution, or nil.
func (r *Runtime) Execution(id string) (*storage.Execution, error) {
	if stored, err := r.Store.Execution(id); stored != nil || err != nil {
		return stored, err
	}
	if recent := r.recent.find(func(e *storage.Execution) bool { return e.ID == id }); len(recent) > 0 {
		return &recent[0], nil
	}
	return nil, nil
}

// Executions pages through the stored and the recent ones as one log.
func (r *Runtime) Executions(query storage.ExecutionQuery) (storage.Log[storage.Execution], error) {
	stored, err := r.Store.Executions(query)
	recent := storage.Log[storage.Execution]{Records: r.recent.find(query.Matches)}
	return storage.MergeLogs(query.Limit, storage.ExecutionID, stored, recent), err
}

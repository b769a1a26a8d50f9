package actors

import (
	"cmp"
	"slices"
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
	page, err := r.Store.Executions(query)
	// What is older than the stored page reached belongs to a later page.
	recent := r.recent.find(func(e *storage.Execution) bool { return e.ID > page.Next && query.Matches(e) })
	page.Records = append(page.Records, recent...)
	slices.SortFunc(page.Records, func(a, b storage.Execution) int { return cmp.Compare(b.ID, a.ID) })
	if len(page.Records) > query.Limit {
		page.Records = page.Records[:query.Limit]
		page.Next = page.Records[query.Limit-1].ID
	}
	return page, err
}

package host

import (
	"sync"

	"github.com/asynkron/protoactor-go/actor"
)

// mailbox implements actor.Mailbox.
//
// A sender that finds the actor idle runs its own message at once, on its own goroutine, which saves two context
// switches on every request. Whatever has queued up meanwhile goes to a new goroutine. With Proto.Actor's
// synchronized dispatcher the sender would work that off too, and on a busy actor might never get away.
//
// It has no bound of its own: the directory refuses work before it gets here.
type mailbox struct {
	mu                 sync.Mutex
	running, suspended bool
	invoker            actor.MessageInvoker
	user, system       []any
}

func (m *mailbox) RegisterHandlers(invoker actor.MessageInvoker, _ actor.Dispatcher) {
	m.invoker = invoker
}

func (m *mailbox) Start() {}

func (m *mailbox) UserMessageCount() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.user)
}

func (m *mailbox) PostUserMessage(message any)   { m.post(message, false) }
func (m *mailbox) PostSystemMessage(message any) { m.post(message, true) }

func (m *mailbox) post(message any, system bool) {
	m.mu.Lock()
	switch {
	case system && m.running:
		m.system = append(m.system, message)
	case !system && (m.running || m.suspended):
		m.user = append(m.user, message)
	default:
		m.running = true
		m.mu.Unlock()
		m.deliver(message, system)
		if next, system := m.take(); next != nil {
			go m.drain(next, system)
		}
		return
	}
	m.mu.Unlock()
}

func (m *mailbox) drain(message any, system bool) {
	for ; message != nil; message, system = m.take() {
		m.deliver(message, system)
	}
}

// take returns the next message, system messages first, or else nil with the mailbox idle again.
func (m *mailbox) take() (message any, system bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	queue := &m.user
	system = len(m.system) > 0
	if system {
		queue = &m.system
	} else if m.suspended || len(m.user) == 0 {
		m.running = false
		return nil, false
	}
	message, (*queue)[0] = (*queue)[0], nil
	*queue = (*queue)[1:]
	if len(*queue) == 0 {
		*queue = nil // a burst leaves no memory behind
	}
	return message, system
}

func (m *mailbox) deliver(message any, system bool) {
	defer func() {
		if panicked := recover(); panicked != nil {
			m.invoker.EscalateFailure(panicked, message)
		}
	}()
	if !system {
		m.invoker.InvokeUserMessage(message)
		return
	}
	switch message.(type) {
	case *actor.SuspendMailbox:
		m.suspend(true)
	case *actor.ResumeMailbox:
		m.suspend(false)
	default:
		m.invoker.InvokeSystemMessage(message)
	}
}

func (m *mailbox) suspend(suspended bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.suspended = suspended
}

package actors

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"caprun/internal/fault"
)

// appActivity is the little that all of an app's callers share. It is read on every provider call, so it is
// reached without a message.
type appActivity struct {
	// waiting counts the callers that wait for the app's provider, and acting the attempts of its actions and runs,
	// whose callers may have left.
	waiting, acting atomic.Int64
	// troubled holds the names of the capabilities whose last attempt met an outage. Only for those is the
	// capability's actor asked before a retry, or told of a success.
	troubled     sync.Map
	observations observations

	attempts       *prometheus.CounterVec
	succeeded      prometheus.Counter
	attemptSeconds prometheus.Observer
}

func (r *Runtime) activity(appID string) *appActivity {
	known, ok := r.apps.Load(appID)
	if !ok {
		attempts := r.Metrics.Attempts.MustCurryWith(prometheus.Labels{"app": appID})
		known, _ = r.apps.LoadOrStore(appID, &appActivity{
			attempts:       attempts,
			succeeded:      attempts.WithLabelValues(outcomeLabel(nil)),
			attemptSeconds: r.Metrics.AttemptSeconds.WithLabelValues(appID),
		})
	}
	return known.(*appActivity)
}

func (a *appActivity) isTroubled(capability string) bool {
	_, troubled := a.troubled.Load(capability)
	return troubled
}

func (a *appActivity) count(failure *fault.Error, took time.Duration) {
	a.attemptSeconds.Observe(took.Seconds())
	if failure == nil {
		a.succeeded.Inc()
	} else {
		a.attempts.WithLabelValues(outcomeLabel(failure)).Inc()
	}
}

func outcomeLabel(failure *fault.Error) string {
	if failure == nil {
		return "ok"
	}
	return string(failure.Code)
}

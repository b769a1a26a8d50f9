package demo

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"net/http"
	"time"
)

// priceTicker sends a simulated price twice a second. Its ids are times, so it could resume from one.
func priceTicker(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/event-stream")
	ticker := time.NewTicker(500 * time.Millisecond)
	defer ticker.Stop()
	for now := time.Now(); ; now = <-ticker.C {
		seconds := float64(now.UnixMilli()) / 1000
		price := 100 + 4*math.Sin(seconds/9) + math.Sin(seconds*1.7)
		fmt.Fprintf(w, "id: %d\nevent: data\ndata: {\"symbol\":\"ACME\",\"price\":%.2f}\n\n", now.UnixMilli(), price)
		if http.NewResponseController(w).Flush() != nil || r.Context().Err() != nil {
			return
		}
	}
}

// calendarChange is a webhook's body, and its X-Signature-256.
func calendarChange(secret, userID string) (body, signature string) {
	body = fmt.Sprintf(`{"event":"calendar_event_changed","action":"created","timestamp":%q,"userId":%q,`+
		`"data":{"title":"Design review","time":"14:00","location":"Room 4"}}`,
		time.Now().UTC().Format(time.RFC3339), userID)
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write([]byte(body))
	return body, "sha256=" + hex.EncodeToString(mac.Sum(nil))
}

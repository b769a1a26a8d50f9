// Command provider is a small caprun provider: a list of notes for each user, kept in memory.
package main

import (
	"crypto/subtle"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"sync"
	"time"
)

// request has the fields of caprun's request that this provider reads.
type request struct {
	Input struct {
		Text string `json:"text"`
	} `json:"input"`
	Context struct {
		UserID string `json:"userId"`
	} `json:"context"`
}

type answer struct {
	Status string   `json:"status"`
	Data   *list    `json:"data,omitempty"`
	Result *note    `json:"result,omitempty"`
	Error  *failure `json:"error,omitempty"`
}

type list struct {
	Notes []note `json:"notes"`
}

type note struct {
	Number int    `json:"number"`
	Text   string `json:"text"`
}

type failure struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

type notebook struct {
	apiKey string

	mu     sync.Mutex
	byUser map[string][]note
	// added holds each action's result under its idempotency key.
	added map[string]note
}

func main() {
	address := flag.String("listen", "127.0.0.1:9000", "address to serve on")
	flag.Parse()
	book := &notebook{apiKey: os.Getenv("NOTES_KEY"), byUser: map[string][]note{}, added: map[string]note{}}
	if book.apiKey == "" {
		log.Fatal("set NOTES_KEY to the key that caprun will send")
	}
	listener, err := net.Listen("tcp", *address)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("http://%s\n", listener.Addr())
	http.HandleFunc("POST /capabilities/{name}/execute", book.execute)
	log.Fatal((&http.Server{ReadTimeout: 10 * time.Second}).Serve(listener))
}

func (b *notebook) execute(w http.ResponseWriter, r *http.Request) {
	var call request
	name := r.PathValue("name")
	switch {
	case subtle.ConstantTimeCompare([]byte(r.Header.Get("X-Api-Key")), []byte(b.apiKey)) != 1:
		refuse(w, http.StatusForbidden, "PERMISSION_DENIED", "The API key is wrong.")
	case json.NewDecoder(r.Body).Decode(&call) != nil:
		refuse(w, http.StatusBadRequest, "INVALID_PARAMS", "The body is not a caprun request.")
	case name == "notes":
		reply(w, http.StatusOK, answer{Status: "ok", Data: b.list(call)})
	case name == "add_note":
		reply(w, http.StatusOK, answer{Status: "ok", Result: b.add(call, r.Header.Get("X-Aiffinity-Idempotency-Key"))})
	default:
		refuse(w, http.StatusNotFound, "NOT_FOUND", "There is no such capability.")
	}
}

func (b *notebook) list(call request) *list {
	b.mu.Lock()
	defer b.mu.Unlock()
	return &list{Notes: append([]note{}, b.byUser[call.Context.UserID]...)}
}

// add gives a retried action its first result. caprun has already checked the input against the manifest's schema.
func (b *notebook) add(call request, idempotencyKey string) *note {
	b.mu.Lock()
	defer b.mu.Unlock()
	made, repeated := b.added[idempotencyKey]
	if !repeated {
		user := call.Context.UserID
		made = note{Number: len(b.byUser[user]) + 1, Text: call.Input.Text}
		b.byUser[user] = append(b.byUser[user], made)
		b.added[idempotencyKey] = made
	}
	return &made
}

func refuse(w http.ResponseWriter, status int, code, message string) {
	reply(w, status, answer{Status: "error", Error: &failure{code, message}})
}

func reply(w http.ResponseWriter, status int, body answer) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // it fails only if caprun has hung up
}

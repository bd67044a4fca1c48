// Command shop serves a page for each event of the compose stack's ticket shop. The
// page may be cached for an hour, since Stoker purges it when its rows change.
package main

import (
	"cmp"
	"context"
	"errors"
	"html/template"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/stokercache/stoker/pkg/cache"
)

var page = template.Must(template.New("").Parse(`<!doctype html>
<title>{{.Name}}</title>
<h1>{{.Name}}</h1>
<p>{{.Left}} tickets left</p>
`))

// serveEvent writes the page of one event, tagged with the keys that it is made from.
func serveEvent(c *cache.Client, w http.ResponseWriter, r *http.Request) error {
	eventKey := "event:" + r.PathValue("id")
	ticketsKey := "{" + eventKey + "}:tickets"
	// Before reading, so that a 404 is purged too when the event is created.
	w.Header().Set("Cache-Control", "public, max-age=0, s-maxage=3600")
	if err := c.TagResponse(w.Header(), eventKey, ticketsKey); err != nil {
		return err
	}
	event, err := cache.GetJSON[struct{ Name string }](r.Context(), c, eventKey)
	if err != nil {
		return err
	}
	left, err := cache.GetJSON[int](r.Context(), c, ticketsKey)
	if err != nil {
		return err
	}
	return page.Execute(w, struct {
		Name string
		Left int
	}{event.Name, left})
}

func main() {
	c, err := cache.Open(context.Background(), os.Getenv("STOKER_DATABASE_URL"))
	if err != nil {
		log.Fatal(err)
	}

	http.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
	})
	http.HandleFunc("GET /events/{id}", func(w http.ResponseWriter, r *http.Request) {
		err := serveEvent(c, w, r)
		switch {
		case errors.Is(err, cache.ErrNotFound), errors.Is(err, cache.ErrBadKey):
			http.NotFound(w, r)
		case err != nil:
			log.Print(err)
			w.Header().Set("Cache-Control", "no-store")
			http.Error(w, "the event cannot be read", http.StatusServiceUnavailable)
		}
	})

	addr := cmp.Or(os.Getenv("STOKER_LISTEN"), "127.0.0.1:8080")
	server := http.Server{Addr: addr, ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}

vcl 4.1;

backend origin {
    .host = "ORIGIN_ADDRESS";
}

sub vcl_recv {
    # For the mixed traffic.
    if (req.url ~ "^/site/") {
        if (req.method == "PURGE") {
            return (purge);
        }
        if (req.method == "POST" || (req.url ~ "^/site/page/" && req.http.Cookie ~ "wordpress_logged_in_")) {
            return (pass);
        }
        set req.url = regsub(req.url, "\?(utm_|fbclid=|gclid=).*", "");
    }
    # For the slow backends. All else is as Varnish comes.
    if (req.url ~ "^/slow/") {
        if (req.method == "PURGE" && req.http.X-LiteSpeed-Purge == "*") {
            ban("obj.status != 0");
            return (synth(200));
        }
        if (req.method == "PURGE") {
            return (purge);
        }
        if (req.method == "POST") {
            return (pass);
        }
    }
    # The cheapest way to hit despite analytics cookies. A real site would have to pick them out.
    unset req.http.Cookie;
    return (hash);
}

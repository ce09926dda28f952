vcl 4.1;

backend origin {
    .host = "ORIGIN_ADDRESS";
}

# The cheapest way to hit despite analytics cookies. A real site would have to pick them out.
sub vcl_recv {
    unset req.http.Cookie;
    return (hash);
}

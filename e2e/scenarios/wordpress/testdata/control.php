<?php
// Drives WordPress from the command line, in its folder: control.php COMMAND [ARGUMENT...]

$command = $argv[1];
$_SERVER['HTTP_HOST'] = 'site.test';
$_SERVER['REQUEST_URI'] = '/';
$_SERVER['HTTP_X_LSCACHE'] = 'on';
if ($command === 'install') {
    define('WP_INSTALLING', true);
}
require './wp-load.php';
require_once ABSPATH . 'wp-admin/includes/upgrade.php';

function install(): void
{
    global $wp_rewrite;
    wp_install('Test site', 'admin', 'admin@site.test', true, '', 'password');
    $wp_rewrite->set_permalink_structure('/%postname%/');
    foreach (['editor-one', 'editor-two'] as $login) {
        wp_insert_user(['user_login' => $login, 'user_pass' => 'password', 'role' => 'editor']);
    }
    wp_insert_post(['post_title' => 'Locked', 'post_content' => 'Behind the lock', 'post_password' => 'sesame', 'post_status' => 'publish']);
}

function activate(): void
{
    flush_rewrite_rules(false);
    $error = activate_plugin('litespeed-cache/litespeed-cache.php');
    if ($error) {
        throw new RuntimeException($error->get_error_message());
    }
}

function makeNetwork(): void
{
    global $wpdb;
    foreach ($wpdb->tables('ms_global') as $table => $name) {
        $wpdb->$table = $name;
    }
    install_network();
    populate_network(1, 'site.test', 'admin@site.test', 'Test network');
    touch('is-network');
}

// Each address is a host and a path.
function addBlogs(string ...$addresses): void
{
    foreach ($addresses as $address) {
        [$host, $path] = explode('/', $address, 2);
        wpmu_create_blog($host, "/$path", "Blog at $address", 1, ['public' => 1]);
    }
    activate_plugin('litespeed-cache/litespeed-cache.php', '', true);
}

// Requests each path with the plugin's own crawler code, and prints that code's verdicts.
function crawl(string $traefik, string ...$paths): void
{
    $judge = function (string $url) {
        $this->_crawler_conf['headers'] = ['Host: site.test'];
        $this->_summary['curr_crawler'] = 0;
        $reply = $this->_multi_request([['id' => 1, 'url' => $url, 'res' => '-']], $this->_get_curl_options(true))[1];
        $verdicts = [self::STATUS_HIT => 'hit', self::STATUS_MISS => 'miss'];
        return $reply['code'] . ':' . ($verdicts[$this->_status_parse($reply['header'], $reply['code'], $url)] ?? 'uncacheable');
    };
    echo implode(' ', array_map(fn ($path) => $judge->call(LiteSpeed\Crawler::cls(), $traefik . $path), $paths));
}

match ($command) {
    'install' => install(),
    'activate' => activate(),
    'make-network' => makeNetwork(),
    'add-blogs' => addBlogs(...array_slice($argv, 2)),
    'cache-network' => LiteSpeed\Conf::cls()->network_update('cache', true),
    'configure' => LiteSpeed\Conf::cls()->update_confs(json_decode($argv[2], true)),
    'crawl' => crawl(...array_slice($argv, 2)),
};

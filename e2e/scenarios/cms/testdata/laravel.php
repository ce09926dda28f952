<?php
// A whole Laravel application, with LiteSpeed's package and the default middleware for web routes.
// It runs as index.php in an empty folder.

use Illuminate\Foundation\Application;
use Illuminate\Http\Request;
use Illuminate\Support\Facades\Route;

$loader = require getenv('LSCACHE_LARAVEL_VENDOR') . '/autoload.php';
$loader->addPsr4('Litespeed\\LSCache\\', getenv('LSCACHE_LARAVEL_DIR') . '/src');
foreach (['bootstrap/cache', 'storage/framework/sessions', 'storage/framework/views'] as $folder) {
    is_dir(__DIR__ . "/$folder") || mkdir(__DIR__ . "/$folder", 0700, true);
}

$routes = fn () => Route::middleware('web')->group(function () {
    Route::get('/news', fn () => 'news for ' . session('name', 'guests'))->middleware(['lscache:max-age=600;public', 'lstags:news']);
    Route::get('/dashboard', fn () => 'dashboard of ' . session('name', 'nobody'))->middleware('lscache:max-age=600;private');
    Route::get('/token', fn () => csrf_token())->middleware('lscache:no-cache');
    Route::post('/login', function (Request $request) {
        session()->regenerate();
        session(['name' => $request->input('name')]);
        return 'in';
    });
    Route::post('/logout', function () {
        session()->invalidate();
        return 'out';
    });
    Route::post('/publish', function () {
        (new Litespeed\LSCache\LiteSpeedCache())->purgeTags(['news'], false);
        return 'published';
    });
});

Application::configure(__DIR__)
    ->withProviders([Litespeed\LSCache\LSCacheServiceProvider::class])
    ->withRouting(using: $routes)
    ->withMiddleware()
    ->withExceptions()
    ->create()
    ->handleRequest(Request::capture());

from room_fixtures import room_folder, room_names, room_scene  # noqa: F401

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("meetings", "0003_imported_meetings"),
    ]

    operations = [
        migrations.AddField(
            model_name="meeting",
            name="allow_guests",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.AddField(
            model_name="participant",
            name="came_from",
            field=models.CharField(blank=True, db_default="", default="", max_length=16),
        ),
        migrations.AddField(
            model_name="participant",
            name="is_guest",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.AddField(
            model_name="participant",
            name="was_removed",
            field=models.BooleanField(db_default=False, default=False),
        ),
    ]

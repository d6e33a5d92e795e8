from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("tokens", "0005_token_log"),
    ]

    operations = [
        migrations.AddField(
            model_name="loggedtoken",
            name="channels",
            field=models.TextField(blank=True, db_default=""),
        ),
        migrations.AddField(
            model_name="loggedtoken",
            name="earlier_key_ids",
            field=models.TextField(blank=True, db_default=""),
        ),
    ]
